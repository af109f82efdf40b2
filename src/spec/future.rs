//! Futures that can move between threads, except in a browser, where wgpu's types cannot.

use std::pin::Pin;

use super::Result;

/// The future that a trait object's method returns.
#[cfg(not(target_family = "wasm"))]
pub(crate) type BoxFuture<'a> = Pin<Box<dyn Future<Output = Result<()>> + Send + 'a>>;
#[cfg(target_family = "wasm")]
pub(crate) type BoxFuture<'a> = Pin<Box<dyn Future<Output = Result<()>> + 'a>>;

#[cfg(not(target_family = "wasm"))]
pub(crate) use std::marker::Send as SendUnlessWasm;

/// Takes the place of `Send` in a browser.
#[cfg(target_family = "wasm")]
pub(crate) trait SendUnlessWasm {}

#[cfg(target_family = "wasm")]
impl<T: ?Sized> SendUnlessWasm for T {}

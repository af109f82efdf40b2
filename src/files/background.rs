//! Jobs that can be awaited. Files have no asynchronous interface that every executor shares, so
//! each job gets a thread.

use std::path::Path;
use std::thread;

use futures_intrusive::channel::shared::oneshot_channel;

use super::{Job, Outcome};
use crate::converter::Converter;
use crate::spec::{Error, ErrorKind, Result};

impl Job {
    /// [`convert`](Self::convert) between two paths, without blocking. If the future is dropped, a
    /// job that has started still runs to its end, unless it is [cancelled](Self::cancel_on).
    pub async fn convert_async(
        &self,
        converter: &Converter,
        input: &Path,
        output: &Path,
    ) -> Result<Outcome> {
        let (job, converter, input, output) =
            (self.clone(), converter.clone(), input.to_owned(), output.to_owned());
        on_a_thread(move || job.convert(&converter, &input, &output)).await
    }

    /// [`inspect`](Self::inspect) a path, without blocking.
    pub async fn inspect_async(&self, converter: &Converter, input: &Path) -> Result<Outcome> {
        let (job, converter, input) = (self.clone(), converter.clone(), input.to_owned());
        on_a_thread(move || job.inspect(&converter, &input)).await
    }
}

async fn on_a_thread(work: impl FnOnce() -> Result<Outcome> + Send + 'static) -> Result<Outcome> {
    let (sender, receiver) = oneshot_channel();
    thread::Builder::new().spawn(move || sender.send(work()).is_ok())?;
    receiver
        .receive()
        .await
        .unwrap_or_else(|| Err(Error::new(ErrorKind::Bug, "the job's thread ended early")))
}

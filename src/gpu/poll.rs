//! Waits for wgpu's callbacks: on any executor, for a bounded time, and out of the host's way.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_intrusive::channel::OneshotChannel;

use crate::spec::ErrorKind;

#[cfg(not(target_family = "wasm"))]
pub(super) use native::Poller;

/// Wakes a waiting task when its last callback has run, or when the first one fails.
struct Signal {
    channel: OneshotChannel<Result<(), ErrorKind>>,
    outstanding: AtomicUsize,
}

impl Signal {
    fn fail(&self, kind: ErrorKind) {
        // Only the first message counts.
        let _ = self.channel.send(Err(kind));
        self.outstanding.store(0, Ordering::Release);
    }

    fn is_done(&self) -> bool {
        self.outstanding.load(Ordering::Acquire) == 0
    }
}

/// Held by one callback, and marks that callback as done when dropped, whether it ran or not. If
/// one of the application's callbacks panics, wgpu drops the later ones, though their buffers are
/// mapped.
struct Ticket(Arc<Signal>);

impl Drop for Ticket {
    fn drop(&mut self) {
        let one_less = |left: usize| left.checked_sub(1);
        if self.0.outstanding.fetch_update(Ordering::AcqRel, Ordering::Acquire, one_less) == Ok(1) {
            let _ = self.0.channel.send(Ok(()));
        }
    }
}

/// Buffers that are being mapped.
pub(super) struct Mapping(Arc<Signal>);

impl Mapping {
    fn new(callbacks: usize) -> Self {
        Self(Arc::new(Signal { channel: OneshotChannel::new(), outstanding: callbacks.into() }))
    }

    fn ticket(&self) -> Ticket {
        Ticket(Arc::clone(&self.0))
    }

    /// Starts to map the first bytes of some buffers.
    pub fn start(buffers: &[(&wgpu::Buffer, wgpu::MapMode, u64)]) -> Self {
        let mapping = Self::new(buffers.len());
        for &(buffer, mode, size) in buffers {
            let ticket = mapping.ticket();
            buffer.map_async(mode, ..size, move |result| {
                if result.is_err() {
                    ticket.0.fail(ErrorKind::MapFailed);
                }
                drop(ticket);
            });
        }
        mapping
    }

    /// Maps nothing, and completes when all the work submitted so far has finished.
    pub fn of_work(queue: &wgpu::Queue) -> Self {
        let mapping = Self::new(1);
        let ticket = mapping.ticket();
        queue.on_submitted_work_done(move || drop(ticket));
        mapping
    }
}

impl Poller {
    pub async fn wait_for(
        &self,
        device: &wgpu::Device,
        Mapping(signal): Mapping,
        timeout: Duration,
    ) -> Result<(), ErrorKind> {
        if !signal.is_done() {
            self.poll_for(device, &signal, timeout);
        }
        signal.channel.receive().await.unwrap_or(Err(ErrorKind::MapFailed))
    }
}

/// A browser resolves mappings by itself.
#[cfg(target_family = "wasm")]
#[derive(Default)]
pub(super) struct Poller;

#[cfg(target_family = "wasm")]
impl Poller {
    fn poll_for(&self, _: &wgpu::Device, _: &Arc<Signal>, _: Duration) {}
}

#[cfg(not(target_family = "wasm"))]
mod native {
    use std::cell::Cell;
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::sync::{Arc, Mutex, mpsc};
    use std::thread::{self, JoinHandle};
    use std::time::{Duration, Instant};

    use super::{ErrorKind, Signal};
    use crate::parallel::lock;

    /// For this long after a wait starts, poll without sleeping, because a sleep would outlast a
    /// short call.
    const EAGER: Duration = Duration::from_micros(200);

    /// After that, the pause between polls is an eighth of the youngest wait's age, up to this.
    const LONGEST_PAUSE: Duration = Duration::from_millis(1);

    thread_local! {
        /// Whether this is a poller's thread, on which the host's callbacks can run.
        static POLLING: Cell<bool> = const { Cell::new(false) };
    }

    struct Wait {
        signal: Arc<Signal>,
        since: Instant,
        timeout: Duration,
    }

    type Waits = Mutex<Vec<Wait>>;

    /// A native mapping resolves only while someone polls. This thread does, so that no executor
    /// is blocked and none has to spin. It starts on first use, and sleeps while nobody waits.
    #[derive(Default)]
    pub struct Poller {
        waits: Arc<Waits>,
        thread: Mutex<Option<(mpsc::Sender<()>, JoinHandle<()>)>>,
    }

    impl Poller {
        pub(super) fn poll_for(
            &self,
            device: &wgpu::Device,
            signal: &Arc<Signal>,
            timeout: Duration,
        ) {
            let wait = Wait { signal: Arc::clone(signal), since: Instant::now(), timeout };
            lock(&self.waits).push(wait);
            if POLLING.get() {
                // We are inside one of the application's callbacks, on the poller's own thread, so
                // poll here.
                return poll_until(device, &self.waits, || signal.is_done());
            }
            let mut running = lock(&self.thread);
            if running.is_none() {
                *running = self.spawn(device.clone());
            }
            if running.as_ref().is_none_or(|(wake, _)| wake.send(()).is_err()) {
                signal.fail(ErrorKind::OutOfMemory);
            }
        }

        fn spawn(&self, device: wgpu::Device) -> Option<(mpsc::Sender<()>, JoinHandle<()>)> {
            let (wake, woken) = mpsc::channel();
            let waits = Arc::clone(&self.waits);
            let work = move || {
                POLLING.set(true);
                for () in woken {
                    poll_until(&device, &waits, || lock(&waits).is_empty());
                }
            };
            Some((wake, thread::Builder::new().name("halfpipe poller".into()).spawn(work).ok()?))
        }
    }

    impl Drop for Poller {
        /// Joins the thread, so that it is not inside the driver when the process ends.
        fn drop(&mut self) {
            // What is left belongs to futures that were dropped.
            lock(&self.waits).clear();
            if let Some((wake, thread)) = lock(&self.thread).take() {
                drop(wake);
                if thread.thread().id() != thread::current().id() {
                    let _ = thread.join();
                }
            }
        }
    }

    fn poll_until(device: &wgpu::Device, waits: &Waits, done: impl Fn() -> bool) {
        while !done() {
            // Read the clock before polling, so that no wait times out because this thread was held
            // up.
            let asked = Instant::now();
            let lost = !poll(device);
            let is_over = |wait: &mut Wait| {
                lost || wait.signal.is_done() || asked - wait.since >= wait.timeout
            };
            // Failing a signal wakes its task, which may run at once, so release the lock first.
            let over: Vec<Wait> = lock(waits).extract_if(.., is_over).collect();
            let kind = if lost { ErrorKind::DeviceLost } else { ErrorKind::Timeout };
            // A signal that another thread has just finished may not have been sent yet.
            let unfinished = over.iter().filter(|wait| !wait.signal.is_done());
            unfinished.for_each(|wait| wait.signal.fail(kind));
            let youngest = lock(waits).last().map(|wait| wait.since.elapsed());
            match youngest {
                Some(age) if age > EAGER => thread::sleep((age / 8).min(LONGEST_PAUSE)),
                Some(_) => thread::yield_now(),
                None => {}
            }
        }
    }

    /// Polls once, and says whether the device is still there. It never waits inside wgpu, which
    /// would hold a lock that the host needs to destroy a buffer or to present.
    fn poll(device: &wgpu::Device) -> bool {
        // wgpu panics here if the driver has lost the device, but so may the host's callbacks.
        catch_unwind(AssertUnwindSafe(|| device.poll(wgpu::PollType::Poll))).is_ok()
            || is_alive(device)
    }

    /// Tests for a lost device, which cannot create a mapped buffer.
    fn is_alive(device: &wgpu::Device) -> bool {
        let _validation = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let probe = device.create_buffer(&wgpu::BufferDescriptor {
            label: Some("halfpipe probe"),
            size: wgpu::COPY_BUFFER_ALIGNMENT,
            usage: wgpu::BufferUsages::MAP_WRITE,
            mapped_at_creation: true,
        });
        probe.get_mapped_range_mut(..).is_ok()
    }
}

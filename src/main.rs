//! The `spinodal` command.

use std::env;

fn main() -> std::process::ExitCode {
    // With no desktop session, Mesa's layer for picking the display's GPU only prints false errors.
    if cfg!(target_os = "linux") && env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet.
        unsafe { env::set_var("NODEVICE_SELECT", "1") };
    }
    spinodal::run_command(env::args_os())
}

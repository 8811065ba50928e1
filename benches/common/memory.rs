//! Peak memory.

pub type Failure = Box<dyn std::error::Error>;

/// The process's greatest resident size so far, as Linux reports it.
pub fn peak_megabytes() -> Result<f64, Failure> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? / 1000.0)
}

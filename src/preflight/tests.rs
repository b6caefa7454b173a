//! The estimates of memory and disk space, and the line between a warning and an error.

use super::*;
use crate::simulation::{DeviceMemory, HostMemory, StatedMemory, least_memory};
use crate::testing::{config, gpu};

/// A field takes 4000 bytes, and the only outputs are eleven snapshots and the final fields.
const SMALL: &str = r#"{
  "grid": {"cells": [50, 20]},
  "model": {"type": "cahn-hilliard"},
  "initial": {"c": 0.5},
  "time": {"end": 10},
  "output": {"fields": {"every": 1}, "frames": false, "diagnostics": false, "checkpoint": false}
}"#;

const GB: u64 = 1_000_000_000;
const HOST: HostMemory =
    HostMemory { owner: "this machine", physical: 16 * GB, swap: 8 * GB, free: 12 * GB, held: 0 };

/// The outcome of the check of memory on `HOST`, for needs in gigabytes.
fn check_memory(memory: DeviceMemory, ranks: usize, device: u64, host: u64) -> Result<Option<String>> {
    MemoryBudget::new(memory, Some(HOST), ranks).check(MemoryNeeds { device: device * GB, host: host * GB })
}

#[test]
fn a_discrete_gpu_and_its_host_are_checked_apart() {
    let check = |device, host| check_memory(DeviceMemory::DiscreteGpu(Some(20 * GB)), 1, device, host);
    assert_eq!(check(18, 12).unwrap(), None);
    assert!(check(19, 1).unwrap().unwrap().contains("the GPU has about 18.00 GB free"));
    assert!(check(1, 13).unwrap().unwrap().contains("this machine has about 12.00 GB free"));
    assert!(check(21, 1).unwrap_err().to_string().contains("21.00 GB of memory, but the GPU has 20.00 GB"));
}

#[test]
fn unified_memory_must_hold_the_device_and_the_host_together() {
    for memory in [DeviceMemory::Process, DeviceMemory::IntegratedGpu(None)] {
        assert_eq!(check_memory(memory, 1, 11, 1).unwrap(), None);
        assert!(check_memory(memory, 1, 11, 2).unwrap().unwrap().contains("needs 13.00 GB"));
    }
    let needs = MemoryNeeds { device: 11 * GB, host: 2 * GB };
    assert!(StatedMemory { bytes: 13 * GB, is_unified: false }.holds(needs));
    assert!(!StatedMemory { bytes: 16 * GB, is_unified: true }.holds(needs));
}

#[test]
fn an_integrated_gpu_has_no_swap_and_only_the_memory_that_it_offers() {
    assert!(check_memory(DeviceMemory::Process, 1, 17, 0).is_ok());
    assert!(check_memory(DeviceMemory::IntegratedGpu(None), 1, 17, 0).is_err());

    let warning = check_memory(DeviceMemory::IntegratedGpu(Some(10 * GB)), 1, 11, 0).unwrap();
    assert!(warning.unwrap().contains("the GPU has about 10.00 GB free"));
    // The firmware has set this memory aside, so the host's does not limit it.
    assert_eq!(check_memory(DeviceMemory::IntegratedGpu(Some(48 * GB)), 1, 40, 1).unwrap(), None);
}

#[test]
fn the_ranks_on_one_machine_share_its_memory() {
    assert_eq!(check_memory(DeviceMemory::Process, 4, 2, 1).unwrap(), None);
    assert!(check_memory(DeviceMemory::Process, 4, 3, 1).unwrap().is_some());
    assert!(check_memory(DeviceMemory::Process, 4, 7, 0).is_err());
    assert_eq!(check_memory(DeviceMemory::DiscreteGpu(Some(20 * GB)), 4, 18, 1).unwrap(), None);
}

#[test]
fn a_shortage_of_disk_space_is_a_warning_until_it_is_certain() {
    let disk = DiskSpace { free: 1000, reclaimable: 500 };
    let check_disk = |least, likely| disk.check(&DiskNeeds { least, likely });
    assert_eq!(check_disk(1000, 1000).unwrap(), None);
    assert!(check_disk(10, 1001).unwrap().is_some());
    assert!(check_disk(1500, 1500).unwrap().is_some());
    assert_eq!(check_disk(1501, 1501).unwrap_err().exit_status(), 1);
}

#[test]
fn only_the_outputs_still_to_come_count() {
    let config = config(SMALL, &[]);
    let mut simulation = Simulation::plan(&config, &Hardware::Cpu).unwrap();
    assert_eq!(DiskNeeds::estimate(&config, &Footprint::of(&simulation)).least, (11 + 1) * 4000);
    simulation.time = 7.0;
    assert_eq!(DiskNeeds::estimate(&config, &Footprint::of(&simulation)).least, (3 + 1) * 4000);
}

#[test]
fn the_host_and_the_adapter_tell_their_memory() {
    let host = MemoryBudget::of(&Hardware::Cpu).host.unwrap();
    assert!(host.free > 1 << 20 && host.most > 1 << 28);
    if let Hardware::Gpu(adapter) = gpu()
        && cfg!(any(target_os = "linux", target_os = "macos"))
    {
        assert!(adapter.memory().unwrap() > 1 << 26);
    }
}

#[test]
fn a_slow_size_comes_with_the_nearest_fast_one() {
    assert_eq!(slow_fft_warning(&[1, 200, 7 * 64]), None);
    assert!(slow_fft_warning(&[1021, 200, 257]).unwrap().ends_with("[1024, 200, 256]"));
}

#[test]
fn the_early_bound_on_memory_is_below_the_leanest_plan() {
    let config = config(SMALL, &["grid.cells=[512,512]", r#"time={"end": 1, "dt": 1, "scheme": "imex1"}"#]);
    for hardware in [Hardware::Cpu, gpu()] {
        let planned = Simulation::plan(&config, &hardware).unwrap().device.memory();
        assert!((planned / 2..=planned).contains(&least_memory(&config)), "{planned}");
    }
}

//! Folders that are not as the run left them.

use super::*;

/// A finished run that looks as if it had been killed just before it could say so.
fn killed_at_the_end(overrides: &[&str]) -> Workspace {
    let workspace = Workspace::with(CASE);
    workspace.run(0, "cpu", overrides);
    edit(&workspace.path("out/run.json"), |text| {
        *text = str::from_utf8(text).unwrap().replace("finished", "running").into()
    });
    workspace
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// The oldest first.
fn checkpoints(workspace: &Workspace) -> Vec<std::path::PathBuf> {
    workspace
        .names_in("out/checkpoint")
        .iter()
        .map(|name| workspace.path("out/checkpoint").join(name))
        .collect()
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_previous_one() {
    let expected = unbroken("cpu", &[]);
    let damages: [fn(&mut Vec<u8>); 4] = [
        Vec::clear,
        |bytes| bytes.truncate(bytes.len() - 1),
        |bytes| bytes[8] = 99,
        |bytes| *bytes.iter_mut().nth_back(100).unwrap() ^= 1,
    ];
    for damage in damages {
        let workspace = killed_at_the_end(&[]);
        edit(&checkpoints(&workspace)[1], damage);
        edit(&workspace.path("out/diagnostics.csv"), |text| text.extend(b"1"));
        let drafts = [
            "frames/000099.png.part",
            "checkpoint/000000000099.ckpt.part",
            "fields/fields_000099.vti",
            "fields.pvd.part",
        ];
        drafts.iter().for_each(|name| fs::write(workspace.path("out").join(name), "half").unwrap());
        let log = resume(&workspace, 0, &[]);
        assert!(log.contains("is damaged") && log.contains("previous checkpoint, at t = 11.45"), "{log}");
        assert_same(&results(&workspace.path("out")), &expected);
    }
}

#[test]
fn with_no_sound_checkpoint_the_run_starts_again_only_if_asked() {
    let workspace = killed_at_the_end(&[]);
    checkpoints(&workspace).iter().for_each(|path| edit(path, |bytes| bytes.truncate(100)));
    let before = files(&workspace.path("out"));
    assert!(resume(&workspace, 2, &[]).contains("--from-start"));
    assert_same(&files(&workspace.path("out")), &before);
    workspace.expect(0, &["resume", "out", "--from-start"]);
    assert_same(&results(&workspace.path("out")), &unbroken("cpu", &[]));
}

#[test]
fn a_run_that_was_killed_before_any_checkpoint_starts_again() {
    let workspace = killed_at_the_end(&["output.checkpoint=false"]);
    assert!(resume(&workspace, 0, &[]).contains("from t = 0"));
    assert_same(&results(&workspace.path("out")), &unbroken("cpu", &[]));
}

#[test]
fn initial_files_are_not_needed_again() {
    let workspace = Workspace::with(CASE);
    fs::write(workspace.path("start.npy"), &unbroken("cpu", &[])["final/c.npy"]).unwrap();
    let overrides =
        [&format!("initial.c.file={}", workspace.path("start.npy").display()), "output.checkpoint=true"];
    let expected = unbroken("cpu", &overrides);
    take_one_step(&workspace, &overrides);
    [&workspace.path("start.npy"), &checkpoints(&workspace)[1]]
        .into_iter()
        .for_each(|path| fs::remove_file(path).unwrap());
    assert!(resume(&workspace, 0, &[]).contains("checkpoint at t = 0 "));
    assert_same(&results(&workspace.path("out")), &expected);
}

#[test]
fn a_damaged_record_is_restored_from_the_checkpoint() {
    let workspace = killed_at_the_end(&[]);
    edit(&workspace.path("out/run.json"), |text| text.truncate(50));
    assert!(resume(&workspace, 0, &[]).contains("the copy in the checkpoint"));
    assert_eq!(workspace.record()["status"], "finished");
    assert_same(&results(&workspace.path("out")), &unbroken("cpu", &[]));
}

#[test]
fn a_newer_format_is_refused_and_kept() {
    let workspace = killed_at_the_end(&[]);
    edit(&checkpoints(&workspace)[1], |bytes| {
        let end = 16 + u32::from_le_bytes(bytes[12..16].try_into().unwrap()) as usize;
        bytes[8] = 99;
        let checksum = crc32fast::hash(&bytes[..end]);
        bytes[end..end + 4].copy_from_slice(&checksum.to_le_bytes());
    });
    let before = files(&workspace.path("out"));
    assert!(resume(&workspace, 2, &[]).contains(".ckpt: it has format 99"));
    assert_same(&files(&workspace.path("out")), &before);
    fs::write(workspace.path("out/run.json"), r#"{"format": 7}"#).unwrap();
    assert!(resume(&workspace, 2, &[]).contains("run.json: it has format 7"));
}

#[test]
fn a_record_cannot_direct_removals_out_of_its_folder() {
    let workspace = killed_at_the_end(&[]);
    let mut record = workspace.record();
    record["frame_folders"] = json!(["..", workspace.0.path()]);
    fs::write(workspace.path("out/run.json"), record.to_string()).unwrap();
    fs::write(workspace.path("000123.png"), "mine").unwrap();
    resume(&workspace, 0, &[]);
    workspace.run(0, "cpu", &[]);
    assert!(workspace.path("000123.png").exists());
}

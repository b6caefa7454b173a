//! report.html.

use std::fs;

use serde_json::{Value, json};

use crate::workspace::{SMALL, Workspace};

const MARKUP: &str = r#"</script><script>alert("x")</script><!-- 'a', {{script}}"#;

/// The page without its data, and the data.
fn report(workspace: &Workspace) -> (String, Value) {
    let page = fs::read_to_string(workspace.path("out/report.html")).unwrap();
    let (before, rest) = page.split_once(r#"id="data">"#).unwrap();
    let (data, after) = rest.split_once("</script>").unwrap();
    assert!(!data.contains('<'));
    (format!("{before}{after}"), serde_json::from_str(data).unwrap())
}

#[test]
fn a_run_leaves_an_offline_report_of_its_rows_and_frames() {
    let workspace = Workspace::with(SMALL);
    workspace.run(0, "cpu", &["output.diagnostics.count=5"]);
    let (page, data) = report(&workspace);
    assert!(!page.replace("http://www.w3.org/2000/svg", "").contains("://"));
    assert_eq!([&data["name"], &data["record"]["status"]], ["out", "finished"]);
    assert_eq!(
        [&data["views"], &data["frames"]],
        [&json!([["frames"]]), &json!([[0, 0.0], [1, 0.5], [2, 1.0]])]
    );
    assert_eq!(data["diagnostics"]["columns"][1], json!(workspace.column("time")));

    workspace.run(0, "cpu", &["output.diagnostics=false", "output.frames=false"]);
    let data = report(&workspace).1;
    assert_eq!([&data["diagnostics"]["rows"], &data["frames"]], [&json!(0), &json!([])]);
}

#[test]
fn a_killed_run_gets_a_report_in_which_text_stays_text() {
    let workspace = Workspace::with(SMALL);
    workspace.run(0, "cpu", &[]);
    let (plain_page, mut record) = (report(&workspace).0, workspace.record());
    (record["status"], record["error"], record["config"]["title"]) =
        (json!("running"), json!(MARKUP), json!(MARKUP));
    fs::write(workspace.path("out/run.json"), record.to_string()).unwrap();
    let table = format!("time,\"{}\"\n0,1\n1,2\n2,3", MARKUP.replace('"', "\"\""));
    fs::write(workspace.path("out/diagnostics.csv"), table).unwrap();

    assert!(workspace.expect(0, &["report", "out"]).0.trim().ends_with("report.html"));
    let (page, data) = report(&workspace);
    assert!(page == plain_page);
    let texts =
        [&data["record"]["error"], &data["record"]["config"]["title"], &data["diagnostics"]["names"][1]];
    assert_eq!(texts, [MARKUP; 3]);
    assert_eq!(data["diagnostics"]["columns"], json!([[0.0, 1.0], [1.0, 2.0]]));
    workspace.expect(2, &["report", "out/frames"]);
}

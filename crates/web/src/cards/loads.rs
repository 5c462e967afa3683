//! The loads of a model whose elements each have their own.

use dmalab_numerics::model::Model;
use maud::{Html, html};

use crate::chart::{Axis, Chart, TALL, range};
use crate::words;

const STYLES: [&str; 4] = ["muted", "first", "second", "third"];
const MOST_DOTS: usize = 2048;
const MOST_NAMED_ELEMENTS: usize = 24;

pub fn card(model: &Model) -> Html {
    let Some(loads) = &model.loads else {
        return html! {};
    };
    let (elements, states) = (model.elements(), model.states());
    let parts = loads.values().iter().flat_map(|load| [load.re, load.im]);
    let end = 1.1 * range(parts.map(f64::abs)).map_or(1.0, |(_, largest)| largest.max(1e-9));
    let axis = |name| Axis::exact(name, -end, end);
    let mut chart = Chart::new(axis("real part"), axis("imaginary part"), TALL).square();
    let mut unseen = Vec::new();
    for state in 0..states {
        let load = |element| model.load(element, state as u8);
        let shown = (0..elements).step_by((elements * states).div_ceil(MOST_DOTS));
        let label = (states <= STYLES.len()).then(|| format!("state {state}"));
        chart.dots(
            STYLES[state % STYLES.len()],
            &label.unwrap_or_default(),
            shown.filter_map(load).map(|load| (load.re, load.im)),
        );
        let lacking: Vec<_> = (1..=elements).filter(|n| load(n - 1).is_none()).collect();
        unseen.extend((!lacking.is_empty()).then_some((state, lacking)));
    }
    let body = html! {
        (chart)
        @for (state, lacking) in unseen {
            p.caption {
                "State " (state) " was never seen for "
                @if lacking.len() > MOST_NAMED_ELEMENTS { (lacking.len()) " elements" }
                @else { "element " (words::listed(&lacking)) }
                "."
            }
        }
    };
    let caption = format!("Of each element in its {states} states, in the model's own gauge.");
    super::card("Loads", &caption, body)
}

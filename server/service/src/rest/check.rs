//! `/v1/check-grammar`: what an editor needs to know of a grammar. Nothing is stored.

use axum::extract::{Request, State};
use axum::{Extension, Json};
use otolith_recognizer::authoring::Outline;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::GrammarForm;
use super::upload::Upload;
use super::{Shared, Who};
use crate::error::{Error, Problem};
use crate::grammars::{GrammarChoice, LARGEST_GRAMMAR};

#[derive(Default, Serialize, ToSchema)]
pub(super) struct GrammarCheck {
    /// What a request with this grammar would get. Null if the grammar can be used.
    error: Option<Problem>,
    warnings: Vec<String>,
    /// Null after an error, or if it has over 500 arcs.
    automaton: Option<Outline>,
}

/// Check a grammar, and get its automaton
#[utoipa::path(post, path = "/v1/check-grammar", operation_id = "checkGrammar",
    params(("model" = Option<String>, Query, description = "The model that must say its words; by default the default"),
        ("rules" = Option<String>, Query, description = "The rules that may be spoken, with commas between")),
    request_body(content((String = "text/plain"), (GrammarForm = "multipart/form-data"))),
    responses((status = OK, body = GrammarCheck, description = "The verdict, good or bad")))]
pub(super) async fn grammar(
    State(engine): Shared,
    Extension(caller): Who,
    request: Request,
) -> Result<Json<GrammarCheck>, Error> {
    let (mut parameters, text) = Upload::read(request, LARGEST_GRAMMAR).await?.into_grammar();
    let (model, rules) = (parameters.text("model"), parameters.rules());
    parameters.finish("model and rules")?;
    let served = engine.model(&caller.owner, model.as_deref()).await?;
    Ok(Json(match engine.grammars.outline(&served, GrammarChoice::Text(text), rules).await {
        Ok((automaton, warnings)) => GrammarCheck { error: None, warnings, automaton },
        Err(error @ Error::Grammar(_)) => {
            GrammarCheck { error: Some(error.into()), ..GrammarCheck::default() }
        }
        Err(error) => return Err(error),
    }))
}

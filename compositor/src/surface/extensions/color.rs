//! color-management-v1, for an output and surfaces that are all sRGB.

use std::sync::Mutex;

use wayland_protocols::wp::color_management::v1::server::{
    wp_color_management_output_v1::{self as output, WpColorManagementOutputV1},
    wp_color_management_surface_feedback_v1::{
        self as feedback, WpColorManagementSurfaceFeedbackV1,
    },
    wp_color_management_surface_v1::{self as surface, WpColorManagementSurfaceV1},
    wp_color_manager_v1::{
        self as manager, Feature, Primaries, RenderIntent, TransferFunction, WpColorManagerV1,
    },
    wp_image_description_creator_params_v1::{self as creator, WpImageDescriptionCreatorParamsV1},
    wp_image_description_info_v1::WpImageDescriptionInfoV1,
    wp_image_description_v1::{self as description, WpImageDescriptionV1},
};
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::{Resource, WEnum};

use crate::dispatch::Init;
use crate::output::Screen;
use crate::report::Reporter;
use crate::report::rules::color_description::RULE;
use crate::surface::{SurfaceId, Surfaces};

/// Both mean "an sRGB display", so neither needs converting. The first is the output's.
const TRANSFER_FUNCTIONS: [TransferFunction; 2] =
    [TransferFunction::Gamma22, TransferFunction::Srgb];

/// The luminances of sRGB: black in ten-thousandths of a cd/m², and white in cd/m².
const BLACK: u32 = 2_000;
const WHITE: u32 = 80;

pub struct Color {
    report: Reporter,
    /// Their `done` destroys them, which must not happen inside the request that made them.
    described: Vec<WpImageDescriptionInfoV1>,
}

/// Where an image description came from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Compositor,
    Client,
    Failed,
}

#[derive(Default)]
struct Parameters {
    transfer: Option<TransferFunction>,
    has_primaries: bool,
    max_cll: Option<u32>,
    max_fall: Option<u32>,
}

impl Parameters {
    /// Without a mastering range of the client's, the levels must lie in sRGB's.
    fn has_valid_light_levels(&self) -> bool {
        [self.max_cll, self.max_fall].iter().flatten().all(|level| (1..=WHITE).contains(level))
            && self.max_fall.zip(self.max_cll).is_none_or(|(average, peak)| average <= peak)
    }
}

fn greet(manager: &WpColorManagerV1) {
    manager.supported_intent(RenderIntent::Perceptual);
    manager.supported_feature(Feature::Parametric);
    TRANSFER_FUNCTIONS.into_iter().for_each(|function| manager.supported_tf_named(function));
    manager.supported_primaries_named(Primaries::Srgb);
    manager.done();
}

/// Equal descriptions share an identity, which is never zero.
fn identity(transfer: TransferFunction) -> u32 {
    transfer.into()
}

global!(WpColorManagerV1, greet);
requests!(WpColorManagerV1, () => color.color_manager_request(object, request, init; surfaces));
requests!(WpColorManagementOutputV1, WlOutput => color.color_output_request(request, data, init; screen));
requests!(WpColorManagementSurfaceV1, SurfaceId => color.color_surface_request(object, request, data; surfaces), surfaces.extension_destroyed(object, data));
requests!(WpColorManagementSurfaceFeedbackV1, SurfaceId => color.color_feedback_request(object, request, data, init; surfaces));
requests!(WpImageDescriptionCreatorParamsV1, Mutex<Parameters> => color.creator_request(object, request, data, init));
requests!(WpImageDescriptionV1, Origin => color.description_request(object, request, data, init));
requests!(WpImageDescriptionInfoV1, ());

impl Color {
    pub fn new(report: Reporter) -> Self {
        Self { report, described: Vec::new() }
    }

    /// Call it once the requests that were read have been handled.
    pub fn finish_descriptions(&mut self) {
        self.described.drain(..).for_each(|information| information.done());
    }

    fn color_manager_request(
        &mut self,
        manager: &WpColorManagerV1,
        request: manager::Request,
        init: &mut Init<'_>,
        surfaces: &mut Surfaces,
    ) {
        match request {
            manager::Request::GetOutput { id, output } => drop(init.init(id, output)),
            manager::Request::GetSurface { id, surface } => {
                let object = init.init(id, surface.id());
                surfaces.extend(&surface.id(), &object, manager, manager::Error::SurfaceExists);
            }
            manager::Request::GetSurfaceFeedback { id, surface } => {
                drop(init.init(id, surface.id()))
            }
            manager::Request::CreateParametricCreator { obj } => {
                drop(init.init(obj, Mutex::default()))
            }
            manager::Request::Destroy => {}
            _ => manager
                .post_error(manager::Error::UnsupportedFeature, "that feature was not offered"),
        }
    }

    fn color_output_request(
        &mut self,
        request: output::Request,
        output: &WlOutput,
        init: &mut Init<'_>,
        screen: &Screen,
    ) {
        let output::Request::GetImageDescription { image_description } = request else { return };
        if screen.is_behind(output) {
            init.init(image_description, Origin::Compositor).ready(identity(TRANSFER_FUNCTIONS[0]));
        } else {
            let description = init.init(image_description, Origin::Failed);
            description.failed(description::Cause::NoOutput, "the output was unplugged".into());
        }
    }

    fn color_surface_request(
        &mut self,
        object: &WpColorManagementSurfaceV1,
        request: surface::Request,
        id: &SurfaceId,
        surfaces: &Surfaces,
    ) {
        match request {
            surface::Request::Destroy => {}
            _ if surfaces.get(id).is_none() => {
                surfaces.surface_is_gone(object, surface::Error::Inert)
            }
            surface::Request::SetImageDescription { image_description, render_intent } => {
                if image_description.data() == Some(&Origin::Failed) {
                    let message = "the image description is not ready";
                    self.report.error_of(&RULE, object, surface::Error::ImageDescription, message);
                } else if render_intent != WEnum::Value(RenderIntent::Perceptual) {
                    let message = "that rendering intent was not offered";
                    self.report.error_of(&RULE, object, surface::Error::RenderIntent, message);
                }
            }
            _ => {}
        }
    }

    fn color_feedback_request(
        &mut self,
        object: &WpColorManagementSurfaceFeedbackV1,
        request: feedback::Request,
        id: &SurfaceId,
        init: &mut Init<'_>,
        surfaces: &Surfaces,
    ) {
        use feedback::Request::{GetPreferred, GetPreferredParametric};
        if let GetPreferred { image_description } | GetPreferredParametric { image_description } =
            request
        {
            if surfaces.get(id).is_none() {
                surfaces.surface_is_gone(object, feedback::Error::Inert);
            }
            init.init(image_description, Origin::Compositor).ready(identity(TRANSFER_FUNCTIONS[0]));
        }
    }

    fn creator_request(
        &mut self,
        creator: &WpImageDescriptionCreatorParamsV1,
        request: creator::Request,
        parameters: &Mutex<Parameters>,
        init: &mut Init<'_>,
    ) {
        use creator::{Error, Request};
        let Ok(mut parameters) = parameters.lock() else { return };
        let already_set = || creator.post_error(Error::AlreadySet, "that parameter is already set");
        match request {
            Request::SetTfNamed { .. } if parameters.transfer.is_some() => already_set(),
            Request::SetTfNamed { tf: WEnum::Value(tf) } if TRANSFER_FUNCTIONS.contains(&tf) => {
                parameters.transfer = Some(tf);
            }
            Request::SetTfNamed { .. } => {
                creator.post_error(Error::InvalidTf, "that transfer function was not offered");
            }
            Request::SetPrimariesNamed { .. } if parameters.has_primaries => already_set(),
            Request::SetPrimariesNamed { primaries: WEnum::Value(Primaries::Srgb) } => {
                parameters.has_primaries = true;
            }
            Request::SetPrimariesNamed { .. } => {
                creator
                    .post_error(Error::InvalidPrimariesNamed, "those primaries were not offered");
            }
            Request::SetMaxCll { max_cll } => parameters.max_cll = Some(max_cll),
            Request::SetMaxFall { max_fall } => parameters.max_fall = Some(max_fall),
            Request::Create { image_description } => match *parameters {
                Parameters { transfer: Some(transfer), has_primaries: true, .. } => {
                    if !parameters.has_valid_light_levels() {
                        let message =
                            format!("the light levels are not in order, between 1 and {WHITE}");
                        self.report.error_of(&RULE, creator, Error::InvalidLuminance, message);
                    }
                    init.init(image_description, Origin::Client).ready(identity(transfer));
                }
                _ => creator
                    .post_error(Error::IncompleteSet, "it needs primaries and a transfer function"),
            },
            _ => creator.post_error(Error::UnsupportedFeature, "that feature was not offered"),
        }
    }

    fn description_request(
        &mut self,
        object: &WpImageDescriptionV1,
        request: description::Request,
        origin: &Origin,
        init: &mut Init<'_>,
    ) {
        use description::Error;
        let description::Request::GetInformation { information } = request else { return };
        match origin {
            Origin::Failed => object.post_error(Error::NotReady, "the image description failed"),
            Origin::Client => object.post_error(Error::NoInformation, "it was made by the client"),
            Origin::Compositor => {
                let information = init.init(information, ());
                describe_srgb(&information);
                self.described.push(information);
            }
        }
    }
}

fn describe_srgb(information: &WpImageDescriptionInfoV1) {
    // CIE 1931 xy of red, green, blue and white, in millionths.
    let [rx, ry, gx, gy, bx, by, wx, wy] =
        [640_000, 330_000, 300_000, 600_000, 150_000, 60_000, 312_700, 329_000];
    information.primaries(rx, ry, gx, gy, bx, by, wx, wy);
    information.primaries_named(Primaries::Srgb);
    information.tf_named(TRANSFER_FUNCTIONS[0]);
    information.luminances(BLACK, WHITE, WHITE);
    information.target_primaries(rx, ry, gx, gy, bx, by, wx, wy);
    information.target_luminance(BLACK, WHITE);
}

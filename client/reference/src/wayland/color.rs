//! Vulkan's colour spaces, as color-management-v1 describes them.

use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk::ColorSpaceKHR as Space;
use wayland_client::WEnum::Value;
use wayland_protocols::wp::color_management::v1::client::wp_color_manager_v1::{
    Event, Feature, Primaries, TransferFunction as Curve, WpColorManagerV1,
};
use wayland_protocols::wp::color_management::v1::client::wp_image_description_v1::{
    self as description, WpImageDescriptionV1,
};

use super::globals::{Gathered, Registry};
use super::link::{Link, Owned};

/// Content for an sRGB display is decoded with a plain power curve, so that one comes first.
const SRGB_DISPLAY: &[Curve] = &[Curve::Gamma22, Curve::Srgb];

/// Each with the curves that can stand for its own, the best first.
const SPACES: [(Space, Primaries, &[Curve]); 9] = [
    (Space::SRGB_NONLINEAR, Primaries::Srgb, SRGB_DISPLAY),
    (Space::DISPLAY_P3_NONLINEAR_EXT, Primaries::DisplayP3, SRGB_DISPLAY),
    (Space::DISPLAY_P3_LINEAR_EXT, Primaries::DisplayP3, &[Curve::ExtLinear]),
    (Space::BT709_LINEAR_EXT, Primaries::Srgb, &[Curve::ExtLinear]),
    (Space::BT709_NONLINEAR_EXT, Primaries::Srgb, &[Curve::Bt1886]),
    (Space::BT2020_LINEAR_EXT, Primaries::Bt2020, &[Curve::ExtLinear]),
    (Space::HDR10_ST2084_EXT, Primaries::Bt2020, &[Curve::St2084Pq]),
    (Space::HDR10_HLG_EXT, Primaries::Bt2020, &[Curve::Hlg]),
    (Space::ADOBERGB_LINEAR_EXT, Primaries::AdobeRgb, &[Curve::ExtLinear]),
];

pub type Description = Owned<WpImageDescriptionV1>;

#[derive(PartialEq)]
enum Support {
    Feature(Feature),
    Primaries(Primaries),
    Curve(Curve),
}

pub struct Color {
    pub manager: Owned<WpColorManagerV1>,
    supported: Gathered<Support>,
    link: Arc<Link>,
}

impl Color {
    pub fn bind(registry: &Registry) -> Option<Self> {
        let (supported, listener) = Gathered::by::<WpColorManagerV1>(|event| match event {
            Event::SupportedFeature { feature: Value(feature) } => Some(Support::Feature(feature)),
            Event::SupportedPrimariesNamed { primaries: Value(primaries) } => {
                Some(Support::Primaries(primaries))
            }
            Event::SupportedTfNamed { tf: Value(curve) } => Some(Support::Curve(curve)),
            _ => None,
        });
        let manager = registry.bind(1, listener, WpColorManagerV1::destroy)?;
        Some(Self { manager, supported, link: registry.link.clone() })
    }

    fn parameters(&self, space: Space) -> Option<(Primaries, Curve)> {
        let &(_, primaries, curves) = SPACES.iter().find(|(known, ..)| *known == space)?;
        let curve = *curves.iter().find(|&&curve| self.supported.has(Support::Curve(curve)))?;
        let possible = self.supported.has(Support::Feature(Feature::Parametric))
            && self.supported.has(Support::Primaries(primaries));
        possible.then_some((primaries, curve))
    }

    /// The spaces besides sRGB that the compositor can be told of.
    pub fn wide_spaces(&self) -> impl Iterator<Item = Space> {
        let spaces = SPACES.iter().map(|&(space, ..)| space);
        spaces.filter(|&space| space != Space::SRGB_NONLINEAR && self.parameters(space).is_some())
    }

    /// A description of `space` that is ready for use, if the compositor accepts one.
    pub fn describe(&self, space: Space) -> VkResult<Option<Description>> {
        let Some((primaries, curve)) = self.parameters(space) else { return Ok(None) };
        let creator = self.manager.create_parametric_creator(&self.link.queue, ());
        creator.set_primaries_named(primaries);
        creator.set_tf_named(curve);
        let (answers, listener) = Gathered::by::<WpImageDescriptionV1>(|event| {
            Some(!matches!(event, description::Event::Failed { .. }))
        });
        let description = creator.create(&self.link.queue, listener);
        let description = self.link.own(description, WpImageDescriptionV1::destroy);
        let ready = self.link.wait(None, &[], || answers.first())?;
        Ok((ready == Some(true)).then_some(description))
    }
}

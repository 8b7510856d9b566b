//! Connects protocol objects to plain handler functions.

/// Sends the requests of `$interface` objects that carry `$data` to a method of `Desktop`, and
/// their end, by request or by disconnection, to another.
macro_rules! requests {
    ($interface:ty, $data:ty => $handler:ident $(, $destroyed:ident)?) => {
        impl wayland_server::Dispatch<$interface, $data> for $crate::Desktop {
            fn request(
                desktop: &mut Self,
                _: &wayland_server::Client,
                resource: &$interface,
                request: <$interface as wayland_server::Resource>::Request,
                data: &$data,
                _: &wayland_server::DisplayHandle,
                init: &mut $crate::dispatch::Init<'_>,
            ) {
                desktop.$handler(resource, request, data, init);
            }

            $(fn destroyed(
                desktop: &mut Self,
                _: wayland_server::backend::ClientId,
                resource: &$interface,
                data: &$data,
            ) {
                desktop.$destroyed(resource, data);
            })?
        }
    };
    ($interface:ty, $data:ty) => {
        requests!($interface, $data => ignore_request);
    };
}

/// Lets clients bind `$interface`, optionally greeting each new object.
macro_rules! global {
    ($interface:ty $(, $greet:expr)?) => {
        global!($interface: () $(, $greet)?);
    };
    ($interface:ty: $data:ty $(, $greet:expr)?) => {
        impl wayland_server::GlobalDispatch<$interface, ()> for $crate::Desktop {
            fn bind(
                _: &mut Self,
                _: &wayland_server::DisplayHandle,
                _: &wayland_server::Client,
                resource: wayland_server::New<$interface>,
                _: &(),
                init: &mut $crate::dispatch::Init<'_>,
            ) {
                let _bound = init.init(resource, <$data>::default());
                $($greet(&_bound);)?
            }
        }
    };
}

pub(super) type Init<'a> = wayland_server::DataInit<'a, super::Desktop>;

impl super::Desktop {
    pub(super) fn ignore_request<I, R, D>(&mut self, _: &I, _: R, _: &D, _: &mut Init<'_>) {}
}

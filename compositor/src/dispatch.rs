//! Connects protocol objects to plain handler functions.

/// Sends the requests of `$interface` objects that carry `$data` to a method of one of `Desktop`'s
/// parts, and their end, by request or by disconnection, to another.
///
/// A method lists what it takes: any of `object`, `request`, `data` and `init`, and after a `;` the
/// other parts that it needs, as in `shell.wm_base_request(object, request, init; surfaces)`.
macro_rules! requests {
    ($interface:ty, $data:ty $(
        => $($handler:ident).+($($arg:ident),* $(; $($part:ident),+)?)
    )? $(, $($destroyed:ident).+($($last_arg:ident),* $(; $($last_part:ident),+)?))?) => {
        impl wayland_server::Dispatch<$interface, $data> for $crate::Desktop {
            fn request(
                desktop: &mut Self,
                _: &wayland_server::Client,
                object: &$interface,
                request: <$interface as wayland_server::Resource>::Request,
                data: &$data,
                _: &wayland_server::DisplayHandle,
                init: &mut $crate::dispatch::Init<'_>,
            ) {
                let _call = $crate::dispatch::Call { object, request, data, init };
                $(desktop.$($handler).+($(_call.$arg),* $($(, &mut desktop.$part)+)?);)?
                desktop.arrange();
            }

            $(fn destroyed(
                desktop: &mut Self,
                _: wayland_server::backend::ClientId,
                object: &$interface,
                data: &$data,
            ) {
                let call = $crate::dispatch::Call { object, request: (), data, init: () };
                desktop.$($destroyed).+($(call.$last_arg),* $($(, &mut desktop.$last_part)+)?);
            })?
        }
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

pub type Init<'a> = wayland_server::DataInit<'a, crate::Desktop>;

/// What `requests!` picks a method's arguments from.
pub struct Call<Object, Request, Data, Init> {
    pub object: Object,
    pub request: Request,
    pub data: Data,
    pub init: Init,
}

/// Offers a global for which `global!` has been written.
pub fn offer<I: wayland_server::Resource + 'static>(
    display: &wayland_server::DisplayHandle,
    version: u32,
) where
    crate::Desktop: wayland_server::GlobalDispatch<I, ()>,
{
    display.create_global::<crate::Desktop, I, ()>(version, ());
}

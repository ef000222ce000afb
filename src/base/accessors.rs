//! Lends out the parts of a subsystem, whose fields are private.

/// Writes `fn part(&self)`, and with a second name `fn part_mut(&mut self)`.
macro_rules! accessors {
    ($($field:ident $(, $mutable:ident)?: $type:ty;)*) => {
        $(
            #[inline]
            pub fn $field(&self) -> &$type {
                &self.$field
            }

            $crate::base::accessors::accessors!(@mutable $field $(, $mutable)?: $type);
        )*
    };
    (@mutable $field:ident: $type:ty) => {};
    (@mutable $field:ident, $mutable:ident: $type:ty) => {
        #[inline]
        pub fn $mutable(&mut self) -> &mut $type {
            &mut self.$field
        }
    };
}

pub(crate) use accessors;

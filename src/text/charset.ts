/** Converts whole characters. The first two methods give `undefined` rather than lose anything. */
export interface Charset {
  readonly name: string
  decode(bytes: Buffer): string | undefined
  encode(text: string): Buffer | undefined
  /** Decodes with U+FFFD for bad bytes. */
  repair(bytes: Buffer): string
  /** Whether the bytes 0A and 0D can be part of a character. */
  readonly wide?: boolean
  /** The length of the character at `index`. Present if one character's bytes can occur inside another's. */
  readonly widthAt?: ((bytes: Buffer, index: number) => number) | undefined
}

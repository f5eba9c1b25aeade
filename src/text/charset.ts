/** Converts whole characters. The first two methods give `undefined` rather than lose anything. */
export interface Charset {
  readonly name: string
  decode(bytes: Buffer): string | undefined
  encode(text: string): Buffer | undefined
  /** Decodes with U+FFFD for bad bytes. */
  decodeLossy(bytes: Buffer): string
  /** Set for units of 2 or 4 bytes, of which 0A and 0D can be a part. */
  readonly unit?: number
  /** The length of the character at `index`. Present if one character's bytes can occur inside another's. */
  readonly widthAt?: ((bytes: Buffer, index: number) => number) | undefined
}

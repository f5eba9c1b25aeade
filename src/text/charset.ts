/**
 * Converts between bytes and text. The input must consist of complete characters. `decode` and `encode` return
 * `undefined` if the input cannot be converted without loss.
 */
export interface Charset {
  readonly name: string
  decode(bytes: Buffer): string | undefined
  encode(text: string): Buffer | undefined
  /** Decodes with U+FFFD in place of invalid bytes. */
  decodeLossy(bytes: Buffer): string
  /** The size of a code unit in UTF-16 (2) and UTF-32 (4), where the bytes 0A and 0D can be part of other characters. */
  readonly unit?: number
  /** The byte length of the character at `index`. Present if one character's bytes can occur inside another's. */
  readonly widthAt?: ((bytes: Buffer, index: number) => number) | undefined
}

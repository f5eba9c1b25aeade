import { createHash } from 'node:crypto'

export type ChecksumAlgorithm = 'md5' | 'sha256'

/** The body of a request. Each of its digests is computed once, however often it is sent. */
export class Payload {
  readonly bytes: Buffer
  readonly #digests: Partial<Record<ChecksumAlgorithm, Buffer>> = {}

  constructor(bytes: Buffer) {
    this.bytes = bytes
  }

  digest(algorithm: ChecksumAlgorithm): Buffer {
    return (this.#digests[algorithm] ??= createHash(algorithm).update(this.bytes).digest())
  }
}

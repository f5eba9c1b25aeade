import type { TarHeader } from './headers.js'

// Each of the two generations of recent files holds at most this much, counted in characters of their paths.
const GENERATION_SIZE = 2 * 1024 * 1024
const OVERHEAD_PER_FILE = 100

/**
 * A hard link has no content, only the path of an earlier entry. This remembers which entry has the content for each
 * path. To bound its memory, it keeps either the most recent paths, or only those that it was told to.
 */
export class LinkIndex {
  /** Whether a path may be missing because it was dropped. */
  hasForgotten = false
  readonly #wantedKeys: ReadonlySet<string> | undefined
  #newer = new Generation()
  #older = new Generation()

  constructor(wantedKeys?: ReadonlySet<string>) {
    this.#wantedKeys = wantedKeys
  }

  /** Records the next entry. Returns the entry that has its content, which for a hard link may be unknown. */
  add(header: TarHeader): TarHeader | undefined {
    const original = header.type === 'hard link' ? this.#get(linkKey(header.linkPath)) : header
    this.#set(header.path, original)
    return original
  }

  #get(key: string): TarHeader | undefined {
    const newer = this.#newer.byKey()
    if (newer.has(key)) return newer.get(key)
    const original = this.#older.byKey().get(key)
    // A file with one link is likely to have more.
    if (original) this.#set(key, original)
    return original
  }

  #set(path: string, original: TarHeader | undefined): void {
    if (this.#wantedKeys) {
      if (this.#wantedKeys.has(linkKey(path))) this.#newer.add(path, original)
      return
    }
    if (this.#newer.size > GENERATION_SIZE) {
      this.hasForgotten ||= this.#older.size > 0
      this.#older = this.#newer
      this.#newer = new Generation()
    }
    this.#newer.add(path, original)
  }
}

/** Most archives have no hard links, so the map is only filled when one is looked up. */
class Generation {
  size = 0
  readonly #byKey = new Map<string, TarHeader | undefined>()
  readonly #paths: string[] = []
  readonly #originals: (TarHeader | undefined)[] = []

  add(path: string, original: TarHeader | undefined): void {
    this.#paths.push(path)
    this.#originals.push(original)
    const originalSize = original ? original.path.length + original.linkPath.length : 0
    this.size += path.length + originalSize + OVERHEAD_PER_FILE
  }

  byKey(): ReadonlyMap<string, TarHeader | undefined> {
    const originals = this.#originals.splice(0)
    for (const [index, path] of this.#paths.splice(0).entries()) {
      this.#byKey.set(linkKey(path), originals[index])
    }
    return this.#byKey
  }
}

/** On extraction, a leading `/`, a doubled `/` and `./` make no difference. */
export function linkKey(path: string): string {
  return path
    .split('/')
    .filter((part) => part !== '' && part !== '.')
    .join('/')
}

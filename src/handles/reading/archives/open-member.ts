// Reads one file of an archive in place of the archive itself.
import { findMember, type FoundMember } from '../../../archives/find-member.js'
import { MemberMatcher } from '../../../archives/matcher.js'
import { loadPathCharsets } from '../../../archives/path-charsets.js'
import { show } from '../../../spec/describe.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore, onAbort } from '../../../system/promises.js'
import { withRead, type Source } from '../../../system/streams/source.js'
import { createOpened, type Opened } from '../../opened.js'
import { decompress, type Decompressed } from '../bytes/content.js'
import { requestedRange, type Resource } from '../bytes/resource.js'
import { Section } from '../bytes/section.js'
import { openArchive, type Storage } from './open-archive.js'

// The content type and the charset in the metadata describe the archive, not the member.
export const MEMBER_TEXT_FORM = { declared: {} }

/** Implements the option `member`. With `readsAll`, the caller is going to read the whole member into memory. */
export async function openMember(
  archive: Opened,
  resource: Resource,
  { options, readsAll }: { options: OpenOptions; readsAll: boolean },
): Promise<Opened> {
  const range = { start: 0, limit: Infinity }
  const outer = await decompress(new Section(resource, range), archive)
  const member = await find(outer, { opened: archive, resource, range }, options, readsAll)
  return openedMember(archive, member, memberOptions(options))
}

/** The decompressed bytes of the only file in an archive. */
export async function openOnlyMember(
  outer: Decompressed,
  resource: Resource,
  opened: Opened,
): Promise<Source> {
  const range = requestedRange(opened)
  const storage = { opened, resource, range: range.start < 0 ? undefined : range }
  const { source, path } = await find(outer, storage, { ...opened.options, member: undefined }, false)
  const member = { description: { ...opened.description, path }, options: { compression: 'auto' } } as const
  return (await decompress(source, member)).source
}

/** Describes a member as a source of its own. */
function openedMember(archive: Opened, { path, size, source }: FoundMember, options: OpenOptions): Opened {
  const channel = {
    ...withRead(source, () => source.read()),
    facts: archive.channel.facts,
    textForm: MEMBER_TEXT_FORM,
    extent: { size },
  }
  const { kind, name } = archive.description
  return createOpened(channel, { kind, name: `${show(path)} in ${name}`, path }, options, archive.site)
}

/** A compression format that the caller names is that of the archive. */
export function memberOptions(options: OpenOptions): OpenOptions {
  const namesFormat = options.compression !== 'auto' && options.compression !== 'none'
  return namesFormat ? { ...options, compression: undefined } : options
}

async function find(
  outer: Decompressed,
  storage: Storage,
  options: OpenOptions,
  readsAll: boolean,
): Promise<FoundMember> {
  let outermost: Pick<Source, 'abort'> = outer.source
  // Aborting the resource is not enough, because a decompressor may have all of its input already.
  const removeAbortListener = onAbort(options.signal, (reason) => void outermost.abort(reason).catch(ignore))
  try {
    const { decodePath, aliases } = await loadPathCharsets(options)
    const { archive, entries } = await openArchive(outer, storage, decodePath)
    outermost = entries
    const matcher = new MemberMatcher(archive.name, options.member, aliases)
    return await findMember({ archive, entries, matcher, readsAll })
  } catch (error) {
    await outermost.abort(error).catch(ignore)
    throw error
  } finally {
    removeAbortListener()
  }
}

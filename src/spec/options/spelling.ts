// Suggests the option that the caller meant when an option name is unknown.

// The names that other libraries use for our options.
const SYNONYMS = new Map(
  Object.entries({
    charset: 'encoding',
    mode: 'permissions',
    recursive: 'mkdir',
    stdin: 'input',
    data: 'body',
    eol: 'newline',
    gzip: 'compression',
    offset: 'start',
  }),
)

const MAX_LISTED_OPTIONS = 12
// Limits the time that the edit distance takes for a very long name.
const MAX_COMPARED_LENGTH = 40

/** The sentence that follows "Unknown option". `prefix` is the path of a nested option, such as `tls.`. */
export function hintForUnknownOption(name: string, knownNames: string[], prefix: string): string {
  const suggestion =
    knownNames.find((known) => known === SYNONYMS.get(name)) ??
    findSimilarSpelling(name, knownNames) ??
    findPartialMatch(name, knownNames)
  if (suggestion) return `Did you mean '${prefix}${suggestion}'?`
  return knownNames.length > MAX_LISTED_OPTIONS
    ? "The options are listed in anyopen's docs/api.md."
    : `The options are: ${knownNames.join(', ')}.`
}

function findSimilarSpelling(name: string, knownNames: string[]): string | undefined {
  const normalized = normalize(name).slice(0, MAX_COMPARED_LENGTH)
  const distances = knownNames.map((known) => editDistance(normalized, normalize(known)))
  const minDistance = Math.min(...distances)
  const maxTypos = Math.max(1, name.length / 3)
  return minDistance <= maxTypos ? knownNames[distances.indexOf(minDistance)] : undefined
}

/** Matches `redirects` to `maxRedirects`, and `timeoutMillis` to `timeout`. */
function findPartialMatch(name: string, knownNames: string[]): string | undefined {
  // A very short name would match too many options.
  if (name.length <= 3) return undefined
  const normalized = normalize(name)
  return knownNames.find(
    (known) => normalize(known).includes(normalized) || normalized.startsWith(normalize(known)),
  )
}

function normalize(name: string): string {
  return name.toLowerCase().replace(/[_-]/g, '')
}

/** The number of insertions, deletions, substitutions and swaps of adjacent letters that turn `from` into `to`. */
function editDistance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, column) => column)]
  const cell = (row: number, column: number) => rows[row]?.[column] ?? Infinity
  for (let row = 1; row <= from.length; row++) {
    const cells = [row]
    rows.push(cells)
    for (let column = 1; column <= to.length; column++) {
      const isSwapped = from[row - 1] === to[column - 2] && from[row - 2] === to[column - 1]
      const substitution = cell(row - 1, column - 1) + Number(from[row - 1] !== to[column - 1])
      const deletion = cell(row - 1, column) + 1
      const insertion = cell(row, column - 1) + 1
      const swap = isSwapped ? cell(row - 2, column - 2) + 1 : Infinity
      cells.push(Math.min(substitution, deletion, insertion, swap))
    }
  }
  return cell(from.length, to.length)
}

// What other libraries call our options.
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

export function adviceForUnknown(name: string, known: string[], prefix: string): string {
  const plain = (text: string) => text.toLowerCase().replace(/[_-]/g, '')
  const distances = known.map((other) => distance(plain(name).slice(0, 40), plain(other)))
  const least = Math.min(...distances)
  const related = (other: string) =>
    name.length > 3 && (plain(other).includes(plain(name)) || plain(name).startsWith(plain(other)))
  const nearest =
    known.find((other) => other === SYNONYMS.get(name)) ??
    (least <= Math.max(1, name.length / 3) ? known[distances.indexOf(least)] : known.find(related))
  if (nearest) return `Did you mean '${prefix}${nearest}'?`
  return known.length > 12
    ? "The options are listed in anyopen's docs/api.md."
    : `The options are: ${known.join(', ')}.`
}

/** How many letters must be added, dropped, changed or swapped with a neighbour. */
function distance(one: string, other: string): number {
  const rows = [Array.from({ length: other.length + 1 }, (_, column) => column)]
  const at = (row: number, column: number) => rows[row]?.[column] ?? Infinity
  for (let row = 1; row <= one.length; row++) {
    const cells = (rows[row] = [row])
    for (let column = 1; column <= other.length; column++) {
      const swapped = one[row - 1] === other[column - 2] && one[row - 2] === other[column - 1]
      const changed = at(row - 1, column - 1) + Number(one[row - 1] !== other[column - 1])
      cells.push(
        Math.min(
          changed,
          at(row - 1, column) + 1,
          at(row, column - 1) + 1,
          swapped ? at(row - 2, column - 2) + 1 : Infinity,
        ),
      )
    }
  }
  return at(one.length, other.length)
}

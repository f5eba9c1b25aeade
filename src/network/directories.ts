/** The folders on the way to a remote path, the outermost first. */
export function foldersOf(path: string): string[] {
  return Array.from(path.matchAll(/(?<=[^/])\//g), ({ index }) => path.slice(0, index))
}

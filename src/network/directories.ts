/** The folders on the way to a remote path, the outermost first. */
export function parentDirectories(path: string): string[] {
  return Array.from(path.matchAll(/(?<=[^/])\//g), ({ index }) => path.slice(0, index))
}

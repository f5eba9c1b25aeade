/** Returns the parent directories of a remote path, outermost first. */
export function parentDirectories(path: string): string[] {
  return Array.from(path.matchAll(/(?<=[^/])\//g), ({ index }) => path.slice(0, index))
}

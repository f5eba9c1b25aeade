/** Options for `page`. */
export interface PageOptions {
  /**
   * The pager to run, as a shell command. An empty string or `'cat'` turns paging off.
   *
   * If the pager is missing or fails, a warning is printed and the remaining output goes to the terminal.
   *
   * @default the `PAGER` environment variable, or `less` if it is installed, or `more`
   * @example
   * await page(() => console.log(wideTable), { pager: 'less -RS' })
   */
  pager?: string | undefined
  /**
   * Whether to exit the process with code 0 when the user quits the pager before the output has ended.
   *
   * Use it to stop a loop that prints with `console.log`, even a synchronous one. Without it, the loop keeps running
   * and its output is dropped.
   *
   * @default false
   * @example
   * await page(() => {
   *   for (let n = 0; ; n++) console.log(n)
   * }, { exitOnQuit: true })
   */
  exitOnQuit?: boolean | undefined
}

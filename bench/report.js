const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

const medianOf = (samples, name, key) => median(samples.get(name).map((sample) => sample[key]))

/** How many times as fast as the peer. */
export const ratioOf = (samples, ours, peer) =>
  medianOf(samples, peer, 'time') / medianOf(samples, ours, 'time')

/** A Markdown table of medians, then a line for each goal. */
export function report({ title, goals = [], memoryGoal }, samples) {
  const of = (name, key) => medianOf(samples, name, key)
  const rows = [...samples].map(([name, runs]) => {
    const times = runs.map(({ time }) => time)
    const memory = of(name, 'memory')
    const spread = `${Math.min(...times).toFixed(0)}–${Math.max(...times).toFixed(0)}`
    return `| ${name} | ${of(name, 'time').toFixed(0)} | ${spread} | ${of(name, 'whole').toFixed(0)} | ${memory ? (memory / 1e6).toFixed(0) : ''} |`
  })
  const verdicts = goals
    .filter(([, peer]) => samples.has(peer))
    .map(([ours, peer, least]) => {
      const ratio = ratioOf(samples, ours, peer)
      const goal =
        least === undefined ? '' : ` (goal ${least.toFixed(2)}: ${ratio >= least ? 'met' : 'MISSED'})`
      return `- ${ours} is ${ratio.toFixed(2)}× as fast as ${peer}${goal}`
    })
  for (const name of memoryGoal ? samples.keys() : []) {
    verdicts.push(`- under ${memoryGoal / 1e6} MB: ${of(name, 'memory') < memoryGoal ? 'met' : 'MISSED'}`)
  }
  for (const [name, [{ size }]] of samples) if (size) verdicts.push(`- ${name} wrote ${size} bytes`)
  const head = ['| | work, ms | range | whole process, ms | peak MB |', '| --- | --: | --: | --: | --: |']
  return ['', `### ${title}`, '', ...head, ...rows, '', ...verdicts].join('\n')
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

/** A Markdown table of medians, then a line for each goal. */
export function report({ title, goals = [], memoryGoal }, samples) {
  const of = (name, key) => median(samples.get(name).map((sample) => sample[key]))
  const rows = [...samples].map(([name, runs]) => {
    const times = runs.map(({ time }) => time)
    const spread = `${Math.min(...times).toFixed(0)}–${Math.max(...times).toFixed(0)}`
    return `| ${name} | ${of(name, 'time').toFixed(0)} | ${spread} | ${of(name, 'whole').toFixed(0)} | ${(of(name, 'memory') / 1e6).toFixed(0)} |`
  })
  const verdicts = goals
    .filter(([, peer]) => samples.has(peer))
    .map(([ours, peer, least]) => {
      const ratio = of(peer, 'time') / of(ours, 'time')
      const goal =
        least === undefined ? '' : ` (goal ${least.toFixed(2)}: ${ratio >= least ? 'met' : 'MISSED'})`
      return `- ${ours} is ${ratio.toFixed(2)}× as fast as ${peer}${goal}`
    })
  for (const name of memoryGoal ? samples.keys() : []) {
    verdicts.push(`- under ${memoryGoal / 1e6} MB: ${of(name, 'memory') < memoryGoal ? 'met' : 'MISSED'}`)
  }
  const head = ['| | work, ms | range | whole process, ms | peak MB |', '| --- | --: | --: | --: | --: |']
  return ['', `### ${title}`, '', ...head, ...rows, '', ...verdicts].join('\n')
}

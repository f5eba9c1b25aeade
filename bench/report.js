const TABLE_HEADER = [
  '| | work, ms | range | whole process, ms | peak MB |',
  '| --- | --: | --: | --: | --: |',
]

/** Formats the results of one case as Markdown: a table of medians, and then one line for each goal. */
export function report({ title, goals = [], memoryGoal }, samples) {
  const rows = [...samples].map(([name, runs]) => tableRow(name, runs))
  const notes = goals.filter(([, peer]) => samples.has(peer)).map((goal) => speedNote(samples, goal))
  if (memoryGoal) {
    for (const runs of samples.values()) {
      notes.push(`- under ${memoryGoal / 1e6} MB: ${outcome(median(runs, 'memory') < memoryGoal)}`)
    }
  }
  for (const [name, [{ size }]] of samples) {
    if (size) notes.push(`- ${name} wrote ${size} bytes`)
  }
  return ['', `### ${title}`, '', ...TABLE_HEADER, ...rows, '', ...notes].join('\n')
}

/** How many times as fast as `peer` our contender is. */
export function speedupOf(samples, ours, peer) {
  return median(samples.get(peer), 'time') / median(samples.get(ours), 'time')
}

function tableRow(name, runs) {
  const times = runs.map(({ time }) => time)
  const memory = median(runs, 'memory')
  const cells = [
    name,
    median(runs, 'time').toFixed(0),
    `${Math.min(...times).toFixed(0)}–${Math.max(...times).toFixed(0)}`,
    median(runs, 'processTime').toFixed(0),
    memory ? (memory / 1e6).toFixed(0) : '',
  ]
  return `| ${cells.join(' | ')} |`
}

function speedNote(samples, [ours, peer, minSpeedup]) {
  const speedup = speedupOf(samples, ours, peer)
  const note = `- ${ours} is ${speedup.toFixed(2)}× as fast as ${peer}`
  if (minSpeedup === undefined) return note
  return `${note} (goal ${minSpeedup.toFixed(2)}: ${outcome(speedup >= minSpeedup)})`
}

function outcome(isMet) {
  return isMet ? 'met' : 'MISSED'
}

function median(runs, key) {
  const sorted = runs.map((run) => run[key]).sort((a, b) => a - b)
  return sorted[Math.floor(sorted.length / 2)]
}

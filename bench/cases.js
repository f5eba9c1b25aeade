/**
 * Lists the contenders of a case, and its goals. Each goal is [ours, peer, minimum speedup]. A speedup of 1 / 1.15
 * means that ours may take 1.15 times as long as the peer.
 */
export const versus = (...goals) => ({
  goals,
  contenders: [...new Set(goals.flatMap(([ours, peer]) => [ours, peer]))],
})

/** The benchmark cases for files, commands and HTTP. `scale` shrinks the data for a smoke run. */
export function casesFor(directory, url, scale) {
  const file = (name, warmUp = 'small.txt') => ({
    input: `${directory}/${name}`,
    warmUp: `${directory}/${warmUp}`,
  })
  const http = (name) => ({ input: `${url}/${name}`, warmUp: `${url}/small.txt` })
  const atLeastAsFast = (ours, ...peers) => peers.map((peer) => [ours, peer, 1])

  const lines = (title, name, minSpeedup) => ({
    title: `Lines of a file, ${title}`,
    workload: 'lines',
    ...file(name),
    ...versus(
      ['eachLine', 'readline for await', minSpeedup],
      ...atLeastAsFast('eachLine', 'readline events', 'split2', 'Ruby', 'Python'),
      ['lines()', 'readline for await', 1.7],
      ['gets()', 'readline for await', 1.2],
    ),
  })

  const memory = [
    ['160 MB', 'ascii.txt'],
    ['1.6 GB', 'tenfold.txt'],
  ].flatMap(([size, name]) =>
    Object.entries({
      file: { input: `${directory}/${name}` },
      command: { input: `|cat ${directory}/${name}` },
      URL: { input: `${url}/${name}` },
      stdin: { input: '-', stdin: `${directory}/${name}` },
    }).map(([kind, source]) => ({
      title: `Memory, ${kind}, ${size}`,
      workload: 'slowConsumer',
      contenders: ['anyopen'],
      rounds: 1,
      memoryGoal: 128e6,
      ...source,
    })),
  )

  return [
    lines('ASCII', 'ascii.txt', 4.5),
    lines('5% other characters', 'mixed.txt', 2),
    {
      title: '1 million JSON lines',
      workload: 'jsonLines',
      ...file('records.ndjson', 'small.ndjson'),
      ...versus(['anyopen', 'readline', 1.3]),
    },
    {
      title: '2 million awaited puts',
      workload: 'puts',
      ...file('out.txt'),
      count: 2_000_000 * scale,
      ...versus(['anyopen', 'createWriteStream', 2.5], ...atLeastAsFast('anyopen', 'Ruby')),
    },
    {
      title: '2 million awaited puts of lines made in the loop',
      workload: 'generatedLines',
      ...file('out.txt', 'out.txt'),
      count: 2_000_000 * scale,
      ...versus(['anyopen', 'createWriteStream', 2.5]),
    },
    ...['pipe', 'file'].map((output) => ({
      title: `500,000 lines to stdout, a ${output}`,
      script: 'print',
      output,
      input: 500_000 * scale,
      ...versus(['anyopen', 'console.log', 3.5], ['anyopen', 'Ruby']),
    })),
    {
      title: 'A filter of 500,000 lines',
      script: 'filter',
      output: 'pipe',
      input: '',
      stdin: `${directory}/quarter.txt`,
      ...versus(['anyopen', 'readline', 4], ...atLeastAsFast('anyopen', 'Python', 'Ruby')),
    },
    {
      title: 'Writing gzip, 100 MB',
      workload: 'writeGzip',
      rounds: 3,
      ...file('hundred.txt'),
      ...versus(['anyopen', 'createGzip', 2], ['anyopen', 'gzip'], ['anyopen', 'pigz']),
    },
    {
      title: 'Saving a download of 1 GB',
      script: 'save',
      output: 'named',
      ...http('gigabyte.txt'),
      ...versus(['anyopen', 'curl', 1 / 1.25]),
    },
    {
      title: "A file's bytes",
      workload: 'bytes',
      roundsMultiplier: 3,
      ...file('ascii.txt'),
      ...versus(['anyopen', 'createReadStream', 2]),
    },
    {
      title: 'Lines of a .gz',
      workload: 'gzip',
      ...file('ascii.txt.gz', 'small.txt.gz'),
      ...versus(['anyopen', 'readline', 3]),
    },
    {
      title: 'Lines of a command',
      workload: 'commandLines',
      ...file('ascii.txt'),
      ...versus(['anyopen', 'execa', 5]),
    },
    {
      title: "A command's bytes",
      workload: 'commandBytes',
      roundsMultiplier: 3,
      ...file('ascii.txt'),
      ...versus(['anyopen', 'spawn', 1 / 1.15]),
    },
    {
      title: '200 short commands',
      workload: 'commands',
      input: 'hello',
      warmUp: 'hello',
      count: 200 * scale,
      ...versus(...atLeastAsFast('anyopen', 'execa', 'zx')),
    },
    {
      title: 'A large download',
      workload: 'download',
      roundsMultiplier: 3,
      ...http('ascii.txt'),
      ...versus(
        ['anyopen', 'undici.request', 1 / 1.1],
        ...atLeastAsFast('anyopen', 'fetch', 'got', 'get-uri'),
      ),
    },
    {
      title: '2,000 small GETs',
      workload: 'smallGets',
      ...http('small.txt'),
      count: 2000 * scale,
      ...versus(['anyopen', 'fetch', 1.7], ['anyopen', 'got'], ['anyopen', 'Ruby']),
    },
    {
      title: '5,000 small files',
      workload: 'files',
      ...file('many', 'many'),
      count: 5000 * scale,
      ...versus(['anyopen', 'readFile', 1.1]),
    },
    ...[
      ['tar.gz', 'tarMembers', 'node-tar'],
      ['zip', 'zipMembers', 'yauzl'],
    ].map(([format, workload, peer]) => ({
      title: `20,000 small members of a .${format}`,
      workload,
      ...file(`many.${format}`, `few.${format}`),
      ...versus(...atLeastAsFast('bytes()', peer), ['text()', peer]),
    })),
    {
      title: 'A script that reads one file',
      script: 'file',
      roundsMultiplier: 9,
      ...file('small.txt'),
      ...versus(['anyopen', 'fs', 0.9]),
    },
    {
      title: 'A script that runs one command',
      script: 'command',
      roundsMultiplier: 5,
      input: 'echo hi',
      ...versus(['anyopen', 'exec', 1 / 1.35], ['anyopen', 'zx', 1.4], ['anyopen', 'execa', 1.4]),
    },
    {
      title: 'A script that makes one GET',
      script: 'get',
      roundsMultiplier: 5,
      ...http('small.txt'),
      ...versus(['anyopen', 'fetch', 1 / 1.15]),
    },
    {
      title: 'One line of 200 MB, and one of 20 MB',
      workload: 'longLine',
      ...file('long.txt'),
      count: 20_000_000 * scale,
      ...versus(['20 MB', '200 MB']),
    },
    ...memory,
  ]
}

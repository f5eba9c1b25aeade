# The Ruby version of some workloads in workloads.js.
# Usage: ruby.rb WORKLOAD INPUT WARM_UP COUNT
require 'digest'
require 'json'
require 'open-uri'

def lines(path, _count)
  digest = Digest::SHA1.new
  count = 0
  File.open(path) { |file| file.each_line(chomp: true) { |line| digest << line if (count += 1) % 1000 == 0 } }
  "#{count} #{digest.hexdigest}"
end

def write_lines(path, count)
  sample = File.readlines("#{File.dirname(path)}/small.txt", chomp: true)
  File.open(path, 'w') { |file| count.times { |index| file.puts sample[index % sample.length] } }
end

def fetch_all(url, count)
  count.times.sum { URI.open(url, proxy: false, &:read).length }
end

workload, input, warm_up, count = ARGV
run = method({ 'lines' => :lines, 'puts' => :write_lines, 'smallGets' => :fetch_all }.fetch(workload))
now = -> { Process.clock_gettime(Process::CLOCK_MONOTONIC, :float_millisecond) }

run.call(workload == 'puts' ? input : warm_up, 1)
started = now.call
result = run.call(input, count.to_i)
time = now.call - started
memory = File.exist?('/proc/self/status') ? File.read('/proc/self/status')[/VmHWM:\s*(\d+)/, 1].to_i * 1024 : 0
if workload == 'puts'
  result = Digest::SHA1.file(input).hexdigest
  File.delete(input)
end
puts JSON.generate(time: time, memory: memory, result: result.to_s)

// Bench measures agentd: its envelopes in this process, and real nodes on
// loopback with fsync, signatures and encryption on. It checks every result.
// docs/performance.md has the method.
//
//	go run ./integration/bench [--quick | --stored N | --upgrade N | --postgres | --release] [--json]
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"os/signal"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/peeragent/agentd/integration/harness"
)

// A figure is one measurement. Its field is its name with --json.
type figure struct {
	field, meaning string
	value          float64
}

// A run takes the measurements. It stops at the first failure, by a panic that main reports.
type run struct {
	ctx         context.Context //nolint:containedctx // A run is one call.
	dir, binary string
	// span is how long a throughput is measured for.
	span    time.Duration
	nodes   []*harness.Node
	figures []figure
}

type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (r *run) say(format string, args ...any) { fmt.Fprintf(os.Stderr, "… "+format+"\n", args...) }

func (r *run) note(field string, value float64, meaning string) {
	r.figures = append(r.figures, figure{field, meaning, value})
	r.say("%s = %.4g", field, value)
}

// A choice is which measurements to take. The zero one is all but the upgrade.
type choice struct {
	quick, postgres, release bool
	stored, upgrade          int
}

func main() {
	var only choice
	flag.BoolVar(&only.quick, "quick", false, "take under a minute, and leave out the large stores and the replicas")
	flag.IntVar(&only.stored, "stored", 0, "measure only a store of this many transactions, 10100 or more")
	flag.IntVar(&only.upgrade, "upgrade", 0, "measure only the migration of a released store of this many transactions")
	flag.BoolVar(&only.postgres, "postgres", false, "measure only what a distant PostgreSQL server costs")
	flag.BoolVar(&only.release, "release", false, "measure only the present build beside the released one")
	asJSON := flag.Bool("json", false, "print one JSON object")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	r := &run{ctx: ctx, span: 10 * time.Second}
	if only.quick {
		r.span = 5 * time.Second
	}
	err := r.measure(only)
	if stop(); err == nil {
		err = r.print(*asJSON)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (r *run) measure(only choice) (err error) {
	defer func() {
		for _, n := range r.nodes {
			n.Kill()
		}
		os.RemoveAll(r.dir)
		if cause := recover(); cause != nil {
			failed, ok := cause.(failure)
			if !ok {
				panic(cause)
			}
			err = failed.error
		}
	}()
	r.say("building agentd")
	r.dir = must(os.MkdirTemp("", "agentd-bench-"))
	r.binary = must(harness.Build(r.ctx, r.dir))
	if only.stored > 0 {
		r.large("large", max(101, only.stored/eachConnection))
		return nil
	}
	if only.upgrade > 0 {
		if released, ok := r.buildRelease(); ok {
			r.upgrade(released, max(101, only.upgrade/eachConnection))
		}
		return nil
	}
	if only.release {
		r.againstRelease()
		return nil
	}
	if only.postgres {
		r.distanceAlone()
		return nil
	}
	r.envelopes()
	r.pair()
	r.bulk()
	r.handshakes()
	if !only.quick {
		r.againstRelease()
		r.replicas()
		r.scale()
	}
	return nil
}

func (r *run) print(asJSON bool) error {
	fields, out := map[string]float64{}, tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, f := range r.figures {
		fields[f.field] = math.Round(f.value*1000) / 1000
		fmt.Fprintf(out, "%s\t%.4g\t%s\n", f.field, f.value, f.meaning)
	}
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(fields)
	}
	return out.Flush()
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// micros returns the mean time of count calls, in microseconds.
func micros(count int, do func()) float64 {
	start := time.Now()
	for range count {
		do()
	}
	return float64(time.Since(start).Nanoseconds()) / 1e3 / float64(count)
}

// millis returns the median time of count calls, in milliseconds.
func millis(count int, do func()) float64 {
	times := make([]float64, count)
	for i := range times {
		times[i] = micros(1, do) / 1e3
	}
	return median(times)
}

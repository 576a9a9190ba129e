// Package group gathers concurrent updates into one commit.
//
// There is no fixed wait: a group is whatever queued up while the previous
// commit was being written, so a lone writer is not delayed and many writers
// share one fsync. Only an update that says it is in no hurry waits for company.
// An urgent update leads the next group, however many others are waiting.
package group

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peeragent/agentd/storage"
)

// maxJobs bounds the time and memory of one commit.
const maxJobs = 512

// patience is how long a group of unhurried jobs waits for another job.
const patience = 2 * time.Millisecond

// A Job is one call of Update. The back end fills in Err and Topics.
type Job struct {
	Fn     func(storage.Tx) error
	Err    error
	Topics []string

	unhurried bool
	postponed bool
	done      chan struct{}
}

// Postpone leaves jobs for a later group. A back end calls it for the end of a
// group that it had no time for, and never for the whole.
func Postpone(jobs []*Job) {
	for _, job := range jobs {
		job.Err, job.Topics, job.postponed = nil, nil, true
	}
}

// A Writer feeds groups of jobs to a back end, one group at a time.
type Writer struct {
	commit  func([]*Job) error
	queue   chan *Job
	urgent  chan *Job
	stopped chan struct{}
	hear    atomic.Pointer[func(string)]

	mu     sync.RWMutex // held for reading while a job is being queued
	closed bool
}

// NewWriter starts a writer. commit runs the jobs in order, keeps the writes
// of those that succeed, and returns an error if nothing could be kept.
func NewWriter(commit func([]*Job) error) *Writer {
	w := &Writer{
		commit: commit, stopped: make(chan struct{}),
		queue: make(chan *Job, maxJobs), urgent: make(chan *Job, maxJobs),
	}
	go w.run()
	return w
}

// Update queues fn and waits for its commit. Once fn is queued the wait
// outlasts ctx, so that the caller always learns the outcome.
func (w *Writer) Update(ctx context.Context, fn func(storage.Tx) error) error {
	job := &Job{Fn: fn, unhurried: storage.IsUnhurried(ctx), done: make(chan struct{})}
	if err := w.enqueue(ctx, job); err != nil {
		return err
	}
	<-job.done
	return job.Err
}

func (w *Writer) enqueue(ctx context.Context, job *Job) error {
	w.mu.RLock()
	defer w.mu.RUnlock()
	if w.closed {
		return fmt.Errorf("%w: it is closed", storage.ErrUnavailable)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	queue := w.queue
	if storage.IsUrgent(ctx) {
		queue = w.urgent
	}
	select {
	case queue <- job:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Listen sets the function that hears committed topics.
func (w *Writer) Listen(hear func(topic string)) { w.hear.Store(&hear) }

// Announce passes topic to the listener.
func (w *Writer) Announce(topic string) {
	if hear := w.hear.Load(); hear != nil {
		(*hear)(topic)
	}
}

// Stop finishes the queued jobs and refuses new ones.
func (w *Writer) Stop() {
	w.mu.Lock()
	if !w.closed {
		w.closed = true
		close(w.queue)
	}
	w.mu.Unlock()
	<-w.stopped
}

func (w *Writer) run() {
	defer close(w.stopped)
	var waiting []*Job
	for most := maxJobs; ; {
		if len(waiting) == 0 {
			waiting = w.await()
		}
		if waiting = w.gather(waiting); len(waiting) == 0 {
			return
		}
		offered := min(most, len(waiting))
		finished := w.finish(waiting[:offered])
		waiting = slices.Delete(waiting, 0, finished)
		if finished < offered {
			most = finished // A back end prepares for all that it is offered.
		}
		most = min(2*most, maxJobs)
	}
}

// await returns the first jobs of a group, or none once the queue is closed and empty.
func (w *Writer) await() []*Job {
	select {
	case first := <-w.urgent:
		return []*Job{first}
	case first, open := <-w.queue:
		if !open {
			return nil
		}
		return w.awaitHurried([]*Job{first})
	}
}

// gather adds the jobs that are ready: urgent ones in front, and others behind.
func (w *Writer) gather(jobs []*Job) []*Job {
	// Go runs a woken goroutine next, which would keep groups tiny. Yielding
	// lets those that are ready join in, and costs an idle node nothing.
	for runtime.Gosched(); len(jobs) < maxJobs && len(w.queue) > 0; {
		if jobs = append(jobs, <-w.queue); len(w.queue) == 0 {
			runtime.Gosched()
		}
	}
	for i := range len(w.urgent) {
		jobs = slices.Insert(jobs, i, <-w.urgent)
	}
	return jobs
}

// finish commits a group, and returns how many of its jobs have their outcome.
func (w *Writer) finish(jobs []*Job) int {
	for _, job := range jobs {
		job.postponed = false
	}
	err := w.commit(jobs)
	if err == nil {
		for _, topic := range Topics(jobs) {
			w.Announce(topic)
		}
	}
	for i, job := range jobs {
		if err != nil {
			// Even a job's own error may rest on writes that were lost.
			job.Err = err
		} else if job.postponed {
			return i
		}
		close(job.done)
	}
	return len(jobs)
}

func (w *Writer) awaitHurried(jobs []*Job) []*Job {
	if !jobs[0].unhurried {
		return jobs
	}
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	for jobs[len(jobs)-1].unhurried && len(jobs) < maxJobs {
		select {
		case job, open := <-w.queue:
			if !open {
				return jobs
			}
			jobs = append(jobs, job)
		case <-timeout.C:
			return jobs
		}
	}
	return jobs
}

// Topics returns the distinct topics of the jobs that succeeded.
func Topics(jobs []*Job) []string {
	var topics []string
	seen := map[string]bool{}
	for _, job := range jobs {
		for _, topic := range job.Topics {
			if job.Err == nil && !seen[topic] {
				seen[topic] = true
				topics = append(topics, topic)
			}
		}
	}
	return topics
}

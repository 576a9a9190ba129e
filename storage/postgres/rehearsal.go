package postgres

import (
	"errors"
	"slices"
	"time"

	"github.com/peeragent/agentd/storage/internal/group"
)

const (
	// seenRoom is the bytes kept of the records last seen.
	seenRoom = 8 << 20
	// mostGuesses ends a job's rehearsal, which records at odds with each other could send round in circles.
	mostGuesses = 10_000
)

var errRehearsed = errors.New("the rehearsal has gone far enough")

// A rehearsal runs jobs against the records last seen, only to learn what they
// will read. Their writes, topics, errors and panics are all thrown away.
type rehearsal struct {
	seen *recent[page]
	// known holds the answers that the database has given already.
	known map[read]page
	reads plan
	roles []*role
}

// A role is one job's part in a rehearsal, and the source of what it reads.
type role struct {
	*rehearsal
	job     *group.Job
	guesses int
	// blanks are the reads that were guessed to find nothing.
	blanks []read
}

// rehearse runs the first job, and as many more as there is time for.
func rehearse(jobs []*group.Job, seen *recent[page], known map[read]page, deadline time.Time) *rehearsal {
	r := &rehearsal{seen: seen, known: known, reads: plan{}}
	t := &tx{written: writes{}}
	for _, job := range jobs {
		part := &role{rehearsal: r, job: job}
		r.roles, t.stored = append(r.roles, part), part
		_, _ = t.run(job.Fn)
		if time.Now().After(deadline) {
			break
		}
	}
	return r
}

// misled returns the jobs that took a record for missing which has since been
// fetched. They probably stopped short of reads that depend on it.
func (r *rehearsal) misled() (jobs []*group.Job) {
	found := func(blank read) bool { return len(r.known[blank].records) > 0 }
	for _, part := range r.roles {
		if slices.ContainsFunc(part.blanks, found) {
			jobs = append(jobs, part.job)
		}
	}
	return jobs
}

func (p *role) visit(r read, each func(record) bool) error {
	if p.guesses++; p.guesses > mostGuesses {
		return errRehearsed
	}
	p.reads.add(r, fewestRows) // each may panic.
	rows, err := walk(r, p.guess, each)
	p.reads.add(r, rows)
	return err
}

func (p *role) guess(r read, _ int) (page, error) {
	if answer, ok := p.known[r]; ok {
		return answer, nil
	}
	last := p.seen.get(r)
	if len(last.records) == 0 {
		p.blanks = append(p.blanks, r)
	}
	return last, nil
}

func (p *role) tables() ([]string, error) { return nil, nil }

// remember keeps what a group read and wrote, for later rehearsals.
func remember(seen *recent[page], known map[read]page, written writes) {
	for r, answer := range known {
		seen.set(r, answer)
	}
	for table, records := range written {
		for key, value := range records {
			var now page
			if value != nil {
				now.records = []record{{key, value}}
			}
			seen.set(keyRead(table, key), now)
		}
	}
}

package postgres

import (
	"context"
	"fmt"
	"maps"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// mostKnown bounds the bytes of earlier answers that a snapshot keeps when it fetches more.
const mostKnown = 8 << 20

const selectRanges = `SELECT wanted.n, found.key, found.value
	FROM unnest($1::text[], $2::bytea[], $3::bytea[], $4::integer[]) WITH ORDINALITY AS wanted (name, low, high, most, n),
	LATERAL (
		SELECT key, value FROM agentd_records
		WHERE name = wanted.name AND key >= wanted.low AND key < wanted.high ORDER BY key %[1]s LIMIT wanted.most
	) AS found
	ORDER BY wanted.n, found.key %[1]s`

var selectUp, selectDown = fmt.Sprintf(selectRanges, "ASC"), fmt.Sprintf(selectRanges, "DESC")

// selectTables steps from each name to the next through the index, where DISTINCT would read every row.
const selectTables = `WITH RECURSIVE names (name) AS (
		SELECT min(name) FROM agentd_records
		UNION ALL SELECT (SELECT min(name) FROM agentd_records WHERE name > names.name) FROM names WHERE name IS NOT NULL
	) SELECT name FROM names WHERE name IS NOT NULL`

// A snapshot is one transaction of the database, with the answers that it has
// had. It begins in the round trip of its first statements.
type snapshot struct {
	ctx     context.Context //nolint:containedctx // The methods of storage.Tx take none.
	from    connections
	opening []string
	conn    *pgxpool.Conn // nil until it has begun
	// begun, if set, may refuse the snapshot before any of its answers is used.
	begun func() error
	pulse pulse
	// broken is the first failure of the database, after which nothing more can be done.
	broken error

	known     map[read]page
	knownSize int
}

func newSnapshot(ctx context.Context, from connections, opening []string) *snapshot {
	return &snapshot{ctx: ctx, from: from, opening: opening, known: map[read]page{}}
}

// send makes one round trip, with the statements that fill queues.
func (s *snapshot) send(fill func(*pgx.Batch)) error {
	switch {
	case s.broken != nil:
	case s.conn == nil:
		s.broken = s.begin(fill)
		if s.broken == nil && s.begun != nil {
			s.broken = s.begun()
		}
	default:
		batch := new(pgx.Batch)
		fill(batch)
		s.broken = s.exchange(s.conn, batch)
	}
	return s.broken
}

// begin is the first round trip. It passes over pooled connections that have died.
func (s *snapshot) begin(fill func(*pgx.Batch)) error {
	acquiring, cancel := context.WithTimeout(s.ctx, patience)
	defer cancel()
	for attempt := 1; ; attempt++ {
		conn, err := s.from.take(acquiring)
		if err != nil && s.ctx.Err() != nil {
			return s.ctx.Err()
		}
		if err != nil {
			return unavailable(err)
		}
		batch := new(pgx.Batch)
		if inTransaction(conn) {
			batch.Queue("ROLLBACK")
		}
		for _, statement := range s.opening {
			batch.Queue(statement)
		}
		fill(batch)
		if err = s.exchange(conn, batch); err == nil {
			s.conn = conn
			return nil
		}
		if s.from.discard(conn); attempt == attempts {
			return err
		}
	}
}

func (s *snapshot) exchange(conn *pgxpool.Conn, batch *pgx.Batch) error {
	s.pulse.Lock()
	defer s.pulse.Unlock()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), patience)
	defer cancel()
	return unavailable(conn.SendBatch(ctx, batch).Close())
}

// end gives the connection back.
func (s *snapshot) end() {
	s.pulse.stop()
	switch {
	case s.conn == nil:
	case s.broken != nil:
		s.from.discard(s.conn)
	default:
		s.from.give(s.conn)
	}
	s.conn, s.broken = nil, errEnded
}

// fetch makes all the reads of a plan that are not answered yet, in one round trip.
func (s *snapshot) fetch(reads plan) error {
	if s.knownSize > mostKnown {
		clear(s.known)
		s.knownSize = 0
	}
	var up, down []read
	for r, rows := range reads {
		switch p, ok := s.known[r]; {
		case ok && (!p.more || len(p.records) >= rows):
		case r.reverse:
			down = append(down, r)
		default:
			up = append(up, r)
		}
	}
	if len(up)+len(down) == 0 && s.conn != nil {
		return s.broken
	}
	var answers map[read]page
	err := s.send(func(batch *pgx.Batch) {
		answers = make(map[read]page, len(up)+len(down)) // Those of a connection that failed do not count.
		queueReads(batch, selectUp, up, reads, answers)
		queueReads(batch, selectDown, down, reads, answers)
	})
	if err != nil {
		return err
	}
	maps.Copy(s.known, answers)
	for r, p := range answers {
		s.knownSize += r.size() + p.size()
		for _, found := range p.records { // A scan answers a Get of each key that it found.
			s.known[keyRead(r.table, found.key)] = page{records: []record{found}}
		}
	}
	return nil
}

// queueReads adds the statement for reads of one direction, whose pages go to answers.
func queueReads(batch *pgx.Batch, statement string, reads []read, most plan, answers map[read]page) {
	if len(reads) == 0 {
		return
	}
	var tables []string
	var lows, highs [][]byte
	var limits []int
	for _, r := range reads {
		tables, limits = append(tables, r.table), append(limits, most[r])
		lows, highs = append(lows, []byte(r.low)), append(highs, []byte(r.high))
		answers[r] = page{}
	}
	batch.Queue(statement, tables, lows, highs, limits).Query(func(rows pgx.Rows) error {
		var n int
		var key, value []byte
		_, err := pgx.ForEachRow(rows, []any{&n, &key, &value}, func() error {
			r := reads[n-1]
			records := answers[r].records
			records = append(records, record{string(key), value})
			answers[r] = page{records, len(records) == limits[n-1]}
			return nil
		})
		return err
	})
}

func (s *snapshot) page(r read, rows int) (page, error) {
	if p, ok := s.known[r]; ok {
		return p, nil
	}
	err := s.fetch(plan{r: rows})
	return s.known[r], err
}

func (s *snapshot) visit(r read, each func(record) bool) error {
	_, err := walk(r, s.page, each)
	return err
}

func (s *snapshot) tables() (names []string, err error) {
	err = s.send(func(batch *pgx.Batch) {
		batch.Queue(selectTables).Query(func(rows pgx.Rows) (err error) {
			names, err = pgx.CollectRows(rows, pgx.RowTo[string])
			return err
		})
	})
	return names, err
}

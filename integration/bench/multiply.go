package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/packed"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

// timeOrderedID finds a UUID of version 7, whose first six digits change every 4.7 hours.
var timeOrderedID = regexp.MustCompile(`[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}`)

// step is how often those digits change, to the second.
const step = (1 << 24) / 1000 * time.Second

// These find when a thread was created: in its record, and in a key of the index that searches use.
var (
	createdTime  = regexp.MustCompile(`"created":"([-0-9T:]{19})`)
	listedSecond = regexp.MustCompile(`^[^|]+\|(0[0-9a-f]{8})\|`)
)

// A stencil is text with ids and times of creation in it.
type stencil struct {
	text                []byte
	ids, times, seconds [][]int
}

func newStencil(text []byte) stencil {
	return stencil{
		text: bytes.Clone(text), ids: timeOrderedID.FindAllIndex(text, -1),
		times: createdTime.FindAllSubmatchIndex(text, -1), seconds: listedSecond.FindAllSubmatchIndex(text, -1),
	}
}

// earlier returns the text with every id and time of creation moved back by a number of steps.
func (s stencil) earlier(steps int) []byte {
	text := bytes.Clone(s.text)
	for _, at := range s.ids {
		start, _ := strconv.ParseInt(string(text[at[0]:at[0]+6]), 16, 32)
		copy(text[at[0]:], fmt.Sprintf("%06x", int(start)-steps))
	}
	const layout = "2006-01-02T15:04:05"
	back := time.Duration(steps) * step
	for _, at := range s.times {
		created, _ := time.Parse(layout, string(text[at[2]:at[3]]))
		copy(text[at[2]:], created.Add(-back).Format(layout))
	}
	for _, at := range s.seconds {
		second, _ := strconv.ParseInt(string(text[at[2]:at[3]]), 16, 64)
		copy(text[at[2]:], fmt.Sprintf("%09x", second-int64(back.Seconds())))
	}
	return text
}

// A record is one to make copies of. packed is whether it was stored so.
type record struct {
	table      string
	key, value stencil
	packed     bool
}

func (r record) stored(steps int) []byte {
	if r.packed {
		return packed.Append(nil, r.value.earlier(steps))
	}
	return r.value.earlier(steps)
}

// multiply stores copies of a stopped node's threads, with their indexes, evidence,
// markers and events, under earlier ids. Sending so many would take a quarter of an hour.
func multiply(ctx context.Context, path string, copies int) error {
	store, err := bolt.Open(path)
	if err != nil {
		return err
	}
	defer store.Close()
	var records []record
	var log []api.Event
	var packsEvents bool
	err = store.View(ctx, func(tx storage.Tx) error {
		tables, err := tx.Tables()
		for _, table := range tables {
			err = cmp.Or(err, tx.Scan(table, storage.Range{}, func(key string, stored []byte) bool {
				value := must(packed.Open(stored))
				var event api.Event
				if table == "events" && json.Unmarshal(value, &event) == nil {
					log, packsEvents = append(log, event), !bytes.Equal(value, stored)
				} else if timeOrderedID.MatchString(key) && !slices.Contains([]string{"outbox", "timers", "tmp_nonces", "tmp_invitations_by_age"}, table) {
					records = append(records, record{table, newStencil([]byte(key)), newStencil(value), !bytes.Equal(value, stored)})
				}
				return true
			}))
		}
		return err
	})
	const batch = 50
	for head := log[len(log)-1]; copies > 0 && err == nil; copies -= batch {
		err = store.Update(ctx, func(tx storage.Tx) (err error) {
			for steps := copies; steps > max(0, copies-batch) && err == nil; steps-- {
				for _, r := range records {
					err = cmp.Or(err, tx.Put(r.table, string(r.key.earlier(steps)), r.stored(steps)))
				}
				err = cmp.Or(err, appendEvents(tx, log, &head, packsEvents))
			}
			return err
		})
	}
	return err
}

func appendEvents(tx storage.Tx, log []api.Event, head *api.Event, pack bool) error {
	for _, event := range log {
		event.Seq, event.Previous, event.Hash = head.Seq+1, head.Hash, ""
		encoded, err := strictjson.Marshal(&event)
		event.Hash = fmt.Sprintf("%x", sha256.Sum256(encoded))
		if *head = event; err != nil {
			return err
		}
		encoded = fmt.Appendf(encoded[:len(encoded)-1], `,"hash":%q}`, event.Hash)
		if pack {
			encoded = packed.Append(nil, encoded)
		}
		if err := tx.Put("events", fmt.Sprintf("%016x", event.Seq), encoded); err != nil {
			return err
		}
	}
	return tx.Put("event_head", "head", fmt.Appendf(nil, `{"seq":%d,"hash":%q}`, head.Seq, head.Hash))
}

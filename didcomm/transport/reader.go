package transport

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/sync/semaphore"
)

var (
	errTooLarge = errors.New("the envelope is larger than the limit")
	errBusy     = errors.New("too many large envelopes are being received")
)

// freeBytes is how much of each envelope is read without asking the budget,
// so that ordinary messages pass while slow senders of large ones hold it.
const freeBytes = 16 << 10

// A reader reads whole envelopes within a size limit, and within a budget of
// memory that all connections share.
type reader struct {
	limit  int
	budget *semaphore.Weighted // nil for no budget
}

// read returns the envelope and the function that gives its memory back.
func (r *reader) read(source io.Reader) (data []byte, release func(), err error) {
	var held int64
	release = func() {
		if held > 0 {
			r.budget.Release(held)
		}
	}
	data = make([]byte, 0, 6<<10) // room for a usual APS message
	for err == nil {
		if len(data) == cap(data) {
			more := min(len(data), r.limit+1-len(data))
			if r.budget != nil && len(data) >= freeBytes {
				if !r.budget.TryAcquire(int64(more)) {
					err = errBusy
					break
				}
				held += int64(more)
			}
			data = slices.Grow(data, more)
		}
		var n int
		n, err = source.Read(data[len(data):cap(data)])
		if data = data[:len(data)+n]; len(data) > r.limit {
			err = r.tooLarge()
		}
	}
	if err != io.EOF { //nolint:errorlint // Readers return EOF itself.
		release()
		return nil, nil, err
	}
	return data, release, nil
}

func (r *reader) tooLarge() error { return fmt.Errorf("%w of %d bytes", errTooLarge, r.limit) }

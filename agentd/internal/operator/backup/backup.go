// Package backup writes and reads a whole node as one encrypted file, in a form
// that belongs to no back end.
//
//	a line of JSON:  {"agentd_backup": 1, "lock": the wallet's lock}
//	age( gzip( records ) ), under a key that the wallet's master key derives
//	a record:        its part, table, key and value, each after its length as a uvarint
package backup

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"filippo.io/age"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/wallet"
)

const version = 1

// The parts of a node.
const (
	PartConfig = "config"
	PartWallet = "wallet"
	PartState  = "state"
)

// A Record is one key of a table or, in [PartConfig], the settings file.
type Record struct {
	Part, Table, Key string
	Value            []byte
}

type header struct {
	Version int         `json:"agentd_backup"`
	Lock    wallet.Lock `json:"lock"`
}

// A Source is a node to back up.
type Source struct {
	Wallet             *wallet.Wallet
	WalletStore, State storage.Store
	ConfigFile         string
}

// Write writes one consistent snapshot.
func (s Source) Write(ctx context.Context, out io.Writer) error {
	config, err := os.ReadFile(s.ConfigFile)
	if err != nil {
		return err
	}
	sealed, err := s.encrypt(ctx, out)
	if err != nil {
		return err
	}
	packed, _ := gzip.NewWriterLevel(sealed, gzip.BestSpeed) // The level is a valid one.
	records := bufio.NewWriterSize(packed, 64<<10)
	err = cmp.Or(Record{Part: PartConfig, Value: config}.write(records), s.State.View(ctx, func(tx storage.Tx) error {
		if err := dump(ctx, records, tx, PartState); err != nil {
			return err
		}
		// A key enters the wallet before the state names it, so this later snapshot has them all.
		return s.WalletStore.View(ctx, func(tx storage.Tx) error { return dump(ctx, records, tx, PartWallet) })
	}))
	if err != nil {
		return err
	}
	return errors.Join(records.Flush(), packed.Close(), sealed.Close())
}

func (s Source) encrypt(ctx context.Context, out io.Writer) (io.WriteCloser, error) {
	lock, key, err := s.Wallet.BackupKey(ctx)
	if err != nil {
		return nil, err
	}
	recipient, err := age.NewScryptRecipient(hex.EncodeToString(key))
	if err = cmp.Or(err, json.NewEncoder(out).Encode(header{version, lock})); err != nil {
		return nil, err
	}
	recipient.SetWorkFactor(1) // The key is random, and needs no stretching.
	return age.Encrypt(out, recipient)
}

func dump(ctx context.Context, out *bufio.Writer, tx storage.Tx, part string) error {
	tables, err := tx.Tables()
	for _, table := range tables {
		// One database may hold both parts.
		if err == nil && (table == wallet.Table) == (part == PartWallet) {
			var stopped error
			err = tx.Scan(table, storage.Range{}, func(key string, value []byte) bool {
				stopped = cmp.Or(Record{part, table, key, value}.write(out), ctx.Err())
				return stopped == nil
			})
			err = cmp.Or(err, stopped)
		}
	}
	return err
}

func (r Record) write(out *bufio.Writer) (err error) {
	for _, field := range [][]byte{[]byte(r.Part), []byte(r.Table), []byte(r.Key), r.Value} {
		_, _ = out.Write(binary.AppendUvarint(out.AvailableBuffer(), uint64(len(field)))) // The next write reports a failure.
		_, err = out.Write(field)
	}
	return err
}

// Read passes each record of a backup to take. Only a nil result means that the file was whole.
func Read(in io.Reader, secret wallet.Secret, take func(Record) error) error {
	buffered := bufio.NewReader(in)
	var h header
	if line, err := buffered.ReadSlice('\n'); err != nil || json.Unmarshal(line, &h) != nil || h.Version < 1 {
		return errors.New("it is not an agentd backup")
	}
	if h.Version > version {
		return fmt.Errorf("its format is %d, and this version reads up to %d; upgrade agentd", h.Version, version)
	}
	key, err := h.Lock.BackupKey(secret)
	if err != nil {
		return err
	}
	records, err := decrypt(buffered, key)
	for err == nil {
		if _, end := records.Peek(1); errors.Is(end, io.EOF) {
			return nil
		} else if err = end; err != nil {
			break
		}
		var r Record
		if r, err = readRecord(records); err == nil {
			if err := take(r); err != nil {
				return err
			}
		}
	}
	return fmt.Errorf("it is damaged or cut short: %w", err)
}

func decrypt(in io.Reader, key []byte) (*bufio.Reader, error) {
	identity, err := age.NewScryptIdentity(hex.EncodeToString(key))
	if err != nil {
		return nil, err
	}
	identity.SetMaxWorkFactor(1)
	opened, err := age.Decrypt(in, identity)
	if err != nil {
		return nil, err
	}
	unpacked, err := gzip.NewReader(opened)
	return bufio.NewReader(unpacked), err
}

func readRecord(in *bufio.Reader) (Record, error) {
	const longest = 128 << 20
	var fields [4][]byte
	for i := range fields {
		size, err := binary.ReadUvarint(in)
		if err != nil || size > longest {
			return Record{}, cmp.Or(err, errors.New("a record is too long"))
		}
		// Room is taken as bytes arrive, not on the word of a length.
		field := bytes.NewBuffer(make([]byte, 0, min(size, 64<<10)+bytes.MinRead))
		if _, err := io.CopyN(field, in, int64(size)); err != nil {
			return Record{}, err
		}
		fields[i] = field.Bytes()
	}
	return Record{string(fields[0]), string(fields[1]), string(fields[2]), fields[3]}, nil
}

const spoolPrefix = ".backup-"

// Spool writes a snapshot to a temporary file in dir, which the caller removes. A
// snapshot then lasts as long as the disk takes, however slow its reader is.
func (s Source) Spool(ctx context.Context, dir string) (*os.File, error) {
	file, err := os.CreateTemp(dir, spoolPrefix+"*")
	if err != nil {
		return nil, err
	}
	if err = s.Write(ctx, file); err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(file.Name()))
	}
	return file, nil
}

// RemoveSpooled removes the files that [Source.Spool] left in dir when its process was killed.
func RemoveSpooled(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), spoolPrefix) && entry.Type().IsRegular() {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

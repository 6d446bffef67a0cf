package peers

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/dirsync"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

const (
	// maxAnnouncements has room for the most validators that a chain may have, and as many that wait to take over.
	maxAnnouncements = 2048
	// announcementBytes is above the size of any in JSON.
	announcementBytes = 640
	maxListBytes      = maxAnnouncements * announcementBytes
)

// Stakes has the stake of each validator, by its key.
type Stakes map[crypto.PublicKey]uint64

// A book has the newest announcement of each validator. While it has room, it also keeps those of keys that seem to be
// no validators any more. A node that has just started, or that replays old blocks, sees the present validators that
// way.
type book struct {
	chain   crypto.Digest
	entries map[crypto.PublicKey]announcement
	unsaved bool
}

var errForged = errors.New("an announcement has a bad signature or address")

// learn adds the announcements that are wanted and new. It stops at the first bad one, so that a forger costs the node
// only one check of a signature.
func (b *book) learn(list []announcement, wanted Stakes) error {
	for _, a := range list {
		if wanted[a.Key] == 0 || !a.replaces(b.entries[a.Key]) {
			continue
		}
		if !a.valid(b.chain) {
			return errForged
		}
		b.put(a)
		if len(b.entries) > maxAnnouncements {
			b.dropOne(wanted)
		}
	}
	return nil
}

func (b *book) put(a announcement) {
	b.entries[a.Key] = a
	b.unsaved = true
}

func (b *book) dropOne(wanted Stakes) {
	for key := range b.entries {
		if wanted[key] == 0 {
			delete(b.entries, key)
			return
		}
	}
}

// all returns the announcements in the order of their keys.
func (b *book) all() []announcement {
	return slices.SortedFunc(maps.Values(b.entries), func(x, y announcement) int { return bytes.Compare(x.Key[:], y.Key[:]) })
}

// of returns the announcements of some validators.
func (b *book) of(validators Stakes) []announcement {
	return slices.DeleteFunc(b.all(), func(a announcement) bool { return validators[a.Key] == 0 })
}

// load reads what save has written, up to any damage.
func (b *book) load(path string) error {
	text, err := textfile.Read(path, maxListBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var list []announcement
	if err := cmp.Or(err, json.Unmarshal(text, &list)); err != nil {
		return err
	}
	for _, a := range list[:min(len(list), maxAnnouncements)] {
		if !a.valid(b.chain) {
			return fmt.Errorf("%s: %w, or is of another chain", path, errForged)
		}
		b.entries[a.Key] = a
	}
	return nil
}

// save replaces a file, so that a crash leaves the old one or the new.
func save(path string, list []announcement) error {
	text, err := json.MarshalIndent(list, "", " ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	return dirsync.Dir(filepath.Dir(path))
}

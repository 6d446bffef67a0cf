package peers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

const (
	// turnTime is the time between two calls to other nodes. So a node makes four calls a second, however many it
	// knows.
	turnTime = 250 * time.Millisecond
	// saveTime keeps a validator that announces all the time from keeping the disk busy.
	saveTime = time.Second
)

// Config describes one node to its [Directory].
type Config struct {
	// Chain is the chain's identity. Nodes that differ in it ignore each other.
	Chain crypto.Digest
	// Validators returns the current stakes, in a map that the Directory may keep. It is called often and from any
	// goroutine, but not before [Directory.Run] or the Handler is.
	Validators func() Stakes
	// Peers are the "host:port" of the nodes to begin with.
	Peers []string
	// File keeps the announcements.
	File   string
	Logger *slog.Logger

	// Signer is the node's key as a validator, or nil.
	Signer crypto.Signer
	// Listening is where the node accepts calls, or zero.
	Listening netip.AddrPort
	// External is the "host:port" to announce. The default is Listening or, if that is on all interfaces,
	// its port at the host from which other nodes see this one call.
	External string
}

// A Directory knows where the other nodes of a chain are. It is safe for concurrent use.
type Directory struct {
	config Config
	key    crypto.PublicKey // zero without a signer

	mu   sync.Mutex
	book book
	// contacts begin with the configured ones.
	contacts []*contact
	sources  sources
	// announced is the address that the node has last chosen for itself.
	announced string
	// calledAt is the node's own host at which another has last called it.
	calledAt netip.Addr
}

// New returns a directory with the announcements of its file.
func New(config Config) (_ *Directory, err error) {
	d := &Directory{config: config, book: book{chain: config.Chain, entries: make(map[crypto.PublicKey]announcement)}}
	if config.Signer != nil {
		d.key, err = crypto.PublicKeyOf(config.Signer)
		if err != nil {
			return nil, err
		}
	}
	if err := d.book.load(config.File); err != nil {
		config.Logger.Warn("cannot use the stored addresses, so they are learned anew", "error", err)
	}
	d.addConfigured(config.Peers)
	return d, nil
}

var errNoAddress = errors.New("it has not announced an address")

// Locate returns the "host:port" of a validator.
func (d *Directory) Locate(key crypto.PublicKey) (string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	address := d.book.entries[key].Address
	for _, c := range d.contacts {
		if c.validator == key && c.answers() && c.claims == key {
			return address, nil
		}
	}
	// The validator has announced no address, or one that does not work from here. A configured peer may claim to be
	// that validator, and the transport will check the claim.
	for _, c := range d.contacts {
		if c.configured() && c.answers() && c.claims == key {
			return c.address, nil
		}
	}
	if address == "" {
		return "", errNoAddress
	}
	return address, nil
}

// Run calls other nodes until ctx is done. It fails only if it cannot sign, or write its file.
func (d *Directory) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var calls sync.WaitGroup
	defer calls.Wait()
	defer cancel()
	var saved time.Time
	for {
		due, err := d.takeTurn(d.config.Validators(), time.Now())
		if err != nil {
			return fmt.Errorf("announcing the node's address: %w", err)
		}
		for _, c := range due {
			calls.Go(func() { d.call(ctx, c) })
		}
		stopped := lifecycle.Pause(ctx, turnTime) != nil
		if stopped || time.Since(saved) >= saveTime {
			saved = time.Now()
			if err := d.save(); err != nil || stopped {
				return err
			}
		}
	}
}

// takeTurn returns the contacts to call now.
func (d *Directory) takeTurn(validators Stakes, now time.Time) ([]*contact, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.updateContacts(validators)
	d.sources.assign(d.answering(), now)
	if err := d.announce(validators, now); err != nil {
		return nil, err
	}
	return d.dueContacts(now), nil
}

func (d *Directory) save() error {
	d.mu.Lock()
	var list []announcement
	if d.book.unsaved {
		list = d.book.all()
	}
	d.book.unsaved = false
	d.mu.Unlock()
	if list == nil {
		return nil
	}
	if err := save(d.config.File, list); err != nil {
		return fmt.Errorf("storing the validators' addresses: %w", err)
	}
	return nil
}

// announce signs an announcement of the node's address, unless the newest announcement of its key already has that
// address. After the node has lost its data, the newest may be one that other nodes have sent back. It requires d.mu.
func (d *Directory) announce(validators Stakes, now time.Time) (err error) {
	address := d.ownAddress(validators)
	last := d.book.entries[d.key]
	if validators[d.key] == 0 || address == "" || address == last.Address {
		return nil
	}
	if address != d.announced {
		d.config.Logger.Info("announcing the validator's address", "address", address)
	}
	d.announced = address
	a := announcement{Key: d.key, Serial: max(uint64(max(now.UnixMilli(), 0)), last.Serial+1), Address: address}
	a.Signature, err = crypto.Sign(d.config.Signer, a.digest(d.config.Chain))
	if err == nil {
		d.book.put(a)
	}
	return err
}

// ownAddress returns the address to announce. It returns "" if the node has no listener, or does not yet know its host.
// Each contact reports the host from which it sees the node call, and the reports are weighed by stake. So a faulty
// validator is outweighed once the others have been called. It requires d.mu.
func (d *Directory) ownAddress(validators Stakes) string {
	listening := d.config.Listening
	switch {
	case d.config.External != "":
		return d.config.External
	case !listening.IsValid():
		return ""
	case !listening.Addr().IsUnspecified():
		return listening.String()
	}
	at := func(host netip.Addr) string {
		return netip.AddrPortFrom(host.Unmap().WithZone(""), listening.Port()).String()
	}
	best := d.book.entries[d.key].Address
	if best == "" && d.calledAt.IsValid() { // It may know nobody to ask.
		best = at(d.calledAt)
	}
	votes := make(map[string]uint64)
	for _, c := range d.contacts {
		if c.sees.IsValid() {
			votes[at(c.sees)] += max(validators[c.validator], 1)
		}
	}
	for address, weight := range votes {
		if weight > votes[best] {
			best = address
		}
	}
	return best
}

package peers

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// maxFormer is how many former validators a node goes on calling. They may be all that it knows after a long absence.
const maxFormer = 8

// A contact is an address that a node calls. The directory's lock guards it.
type contact struct {
	address string
	// validator is the key that has announced the address. It is zero for a configured peer.
	validator crypto.PublicKey

	calling  bool
	calledAt time.Time
	// reached is where the last call was answered by a node of the chain, or zero.
	reached netip.AddrPort
	// claims is the key that the contact has claimed to have. sees is the host from which it last saw this node call.
	claims crypto.PublicKey
	sees   netip.Addr
	// complained is set if the last line that was logged about the contact reports a failure.
	complained bool
}

func (c *contact) configured() bool { return c.validator == crypto.PublicKey{} }
func (c *contact) answers() bool    { return c.reached.IsValid() }

func (d *Directory) addConfigured(addresses []string) {
	for _, address := range slices.Compact(slices.Sorted(slices.Values(addresses))) {
		d.contacts = append(d.contacts, &contact{address: address})
	}
	// Nodes that were given the same list should not all follow its first entry.
	rand.Shuffle(len(d.contacts), func(i, j int) { d.contacts[i], d.contacts[j] = d.contacts[j], d.contacts[i] })
}

// updateContacts makes one contact for each validator in the book, and for a few former validators. A validator keeps
// its place in the order of calls when it moves, so it cannot get more calls by announcing often. It requires d.mu.
func (d *Directory) updateContacts(validators Stakes) {
	former := 0
	hasPlace := func(key crypto.PublicKey) bool {
		if validators[key] == 0 {
			former++
		}
		return validators[key] > 0 || former <= maxFormer
	}
	listed := map[crypto.PublicKey]bool{d.key: true}
	d.contacts = slices.DeleteFunc(d.contacts, func(c *contact) bool {
		if c.configured() {
			return false
		}
		a, announced := d.book.entries[c.validator]
		if a.Address != c.address {
			c.address = a.Address
			c.reached = netip.AddrPort{}
		}
		listed[c.validator] = true
		return !announced || !hasPlace(c.validator)
	})
	for key, a := range d.book.entries {
		if !listed[key] && hasPlace(key) {
			d.contacts = append(d.contacts, &contact{address: a.Address, validator: key})
		}
	}
}

// dueContacts returns the contacts that were never called, and the one that has waited longest. It requires d.mu.
func (d *Directory) dueContacts(now time.Time) (due []*contact) {
	// maxNew spreads the first calls of a node that knows many.
	const maxNew = 32
	var longest *contact
	for _, c := range d.contacts {
		switch {
		case c.calling:
		case c.calledAt.IsZero() && len(due) < maxNew:
			due = append(due, c)
		case longest == nil || c.calledAt.Before(longest.calledAt):
			longest = c
		}
	}
	if longest != nil {
		due = append(due, longest)
	}
	for _, c := range due {
		c.calling = true
		c.calledAt = now
	}
	return due
}

// answering returns the addresses at which other nodes have answered, with configured peers first. It requires d.mu.
func (d *Directory) answering() (list []netip.AddrPort) {
	seen := make(map[netip.AddrPort]bool)
	for _, c := range d.contacts {
		if c.answers() && !seen[c.reached] {
			seen[c.reached] = true
			list = append(list, c.reached)
		}
	}
	return list
}

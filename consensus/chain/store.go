package chain

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// A store keeps the chain in three logs. One goroutine writes, and any may read. A body is durable
// before its header is written, and so is an epoch's end.
type store struct {
	rules *rules
	// epochs names the genesis, and then has the last header of each epoch. It is never trimmed.
	epochs *log
	// headers has the signed headers by rising height, with a gap wherever a snapshot was restored.
	headers *log
	// bodies has each block that was about to be applied, in parts.
	bodies *log
}

func openStore(r *rules, disk Disk) (_ *store, err error) {
	s := &store{rules: r, epochs: &log{name: "epochs"}, headers: &log{name: "headers"}, bodies: &log{name: "bodies"}}
	for _, l := range []*log{s.epochs, s.headers, s.bodies} {
		if err == nil {
			err = l.open(disk)
		}
	}
	if err == nil {
		err = s.claim()
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *store) close() error {
	return errors.Join(s.bodies.close(), s.headers.close(), s.epochs.close())
}

// claim marks a new store with the genesis, and refuses that of another.
func (s *store) claim() error {
	if _, next := s.epochs.bounds(); next == 0 {
		if _, headers := s.headers.bounds(); headers > 0 {
			return errors.New("the disk has headers, but its log of epochs is empty")
		}
		w := begin(kindGenesisRecord)
		w.digest(s.rules.id)
		_, err := s.epochs.append(w)
		return err
	}
	data, err := s.epochs.read(0)
	if err != nil {
		return err
	}
	r := open(kindGenesisRecord, data)
	if id := r.digest(); r.finish("record") == nil && id != s.rules.id {
		return fmt.Errorf("%w: the disk is that of genesis %v, not %v", consensus.ErrOtherCommittee, id, s.rules.id)
	}
	return s.epochs.damaged(0, r.finish("record"))
}

// ended returns how many epochs have their last header stored.
func (s *store) ended() uint64 {
	_, next := s.epochs.bounds()
	return uint64(max(next, 1) - 1)
}

// ending returns the last header of an epoch.
func (s *store) ending(number uint64) (*header, error) {
	data, err := s.epochs.read(position(number + 1))
	if err != nil {
		return nil, err
	}
	h, err := decodeHeader(data)
	if err == nil && (h.epoch != number || h.next == nil) {
		err = fmt.Errorf("it does not end epoch %d", number)
	}
	return h, s.epochs.damaged(position(number+1), err)
}

// putEndings stores those of some rising headers that end the next epochs, unless an interrupted run has.
func (s *store) putEndings(headers ...*header) (err error) {
	var records [][]byte
	ended := s.ended()
	for _, h := range headers {
		if h.epoch >= ended {
			if h.next != nil && h.epoch == ended+uint64(len(records)) {
				records = append(records, h.encode())
			}
			continue
		}
		known, err := s.ending(h.epoch)
		if err != nil {
			return err
		}
		if (h.next != nil || h.height >= known.height) && h.digest() != known.digest() {
			return fmt.Errorf("header %d contradicts the stored end of epoch %d: the validators have signed a fork", h.height, h.epoch)
		}
	}
	if records != nil {
		_, err = s.epochs.append(records...)
	}
	return err
}

func (s *store) validators(number uint64) ([]Validator, error) {
	if number == 0 {
		return s.rules.Validators, nil
	}
	h, err := s.ending(number - 1)
	if err != nil {
		return nil, err
	}
	return h.next, nil
}

func (s *store) epoch(number uint64) (*epoch, error) {
	if number == 0 {
		return s.rules.first, nil
	}
	h, err := s.ending(number - 1)
	if err != nil {
		return nil, err
	}
	return s.rules.epoch(number, h.next, h.digest())
}

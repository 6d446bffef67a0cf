package store

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// An ending is the last header of an epoch. The ending of epoch n is at position n+1 of the log of epochs.

// Ended returns how many epochs have their ending stored.
func (s *Store) Ended() uint64 { return uint64(max(s.epochs.end(), 1) - 1) }

func (s *Store) ending(number uint64) (*format.Header, error) {
	at := Position(number + 1)
	data, err := s.epochs.read(at)
	if err != nil {
		return nil, err
	}
	h, err := format.DecodeHeader(data)
	if err != nil {
		return nil, s.epochs.damaged(at, err)
	}
	if h.Epoch != number || h.Next == nil {
		return nil, s.epochs.damaged(at, fmt.Errorf("it does not end epoch %d", number))
	}
	return h, nil
}

// endingAfter returns the first ending above a height, or nil.
func (s *Store) endingAfter(height format.Height) (*format.Header, error) {
	ended := s.Ended()
	if ended == 0 {
		return nil, nil
	}
	// All peers keep asking for new epochs, and nearly always have the last ending. That case needs no search.
	first, err := s.ending(ended - 1)
	if err != nil || first.Height <= height {
		return nil, err
	}
	_, err = search(0, ended-1, func(number uint64) (bool, error) {
		h, err := s.ending(number)
		if err != nil || h.Height <= height {
			return false, err
		}
		first = h
		return true, nil
	})
	return first, err
}

// PutEndings takes headers of rising heights, and stores those among them that end the next epochs. A header of an
// epoch whose ending is already stored, perhaps by an interrupted run, must agree with that ending.
func (s *Store) PutEndings(headers ...*format.Header) error {
	var records [][]byte
	ended := s.Ended()
	for _, h := range headers {
		switch {
		case h.Epoch < ended:
			if err := s.checkAgainstEnding(h); err != nil {
				return err
			}
		case h.Next != nil && h.Epoch == ended+uint64(len(records)):
			records = append(records, h.Encode())
		}
	}
	if records == nil {
		return nil
	}
	_, err := s.epochs.append(records...)
	return err
}

// checkAgainstEnding returns an error unless h fits the stored ending of its epoch.
func (s *Store) checkAgainstEnding(h *format.Header) error {
	known, err := s.ending(h.Epoch)
	if err != nil {
		return err
	}
	mustBeTheEnding := h.Next != nil || h.Height >= known.Height
	if mustBeTheEnding && h.Digest() != known.Digest() {
		return fmt.Errorf("header %d contradicts the stored end of epoch %d: the validators have signed a fork", h.Height, h.Epoch)
	}
	return nil
}

// Endings returns the last headers of the epochs from first to before end, which is at most [Store.Ended].
func (s *Store) Endings(first, end uint64) ([]*format.Header, error) {
	var headers []*format.Header
	for number := first; number < end; number++ {
		h, err := s.ending(number)
		if err != nil {
			return nil, err
		}
		headers = append(headers, h)
	}
	return headers, nil
}

// Validators returns the validators of an epoch, whose number must be at most [Store.Ended].
func (s *Store) Validators(number uint64) ([]format.Validator, error) {
	if number == 0 {
		return s.rules.Validators, nil
	}
	h, err := s.ending(number - 1)
	if err != nil {
		return nil, err
	}
	return h.Next, nil
}

// Epoch returns an epoch, whose number must be at most [Store.Ended].
func (s *Store) Epoch(number uint64) (*format.Epoch, error) {
	if number == 0 {
		return s.rules.First, nil
	}
	h, err := s.ending(number - 1)
	if err != nil {
		return nil, err
	}
	return s.rules.Following(h)
}

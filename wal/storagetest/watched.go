package storagetest

import "iter"

// A watched storage makes every call under the eye of a watchdog.
type watched struct {
	inner Storage
	dog   *watchdog
}

func (w watched) Bounds() (first, next uint64) {
	w.dog.watch(newCall("Bounds()"), func() { first, next = w.inner.Bounds() })
	return first, next
}

func (w watched) Append(records ...[]byte) (first uint64, err error) {
	c := newCall("Append(%d records)", len(records))
	c.limit += len(records) / 10 // It may sync each of them.
	w.dog.watch(c, func() { first, err = w.inner.Append(records...) })
	return first, err
}

func (w watched) Sync() (err error) {
	w.dog.watch(newCall("Sync()"), func() { err = w.inner.Sync() })
	return err
}

func (w watched) Trim(before uint64) (err error) {
	w.dog.watch(newCall("Trim(%d)", before), func() { err = w.inner.Trim(before) })
	return err
}

func (w watched) Read(from uint64) iter.Seq2[[]byte, error] {
	c := newCall("Read(%d)", from)
	var records iter.Seq2[[]byte, error]
	w.dog.watch(c, func() { records = w.inner.Read(from) })
	return func(yield func([]byte, error) bool) {
		w.dog.watch(c, func() {
			for record, err := range records {
				w.dog.locked(func() { c.yielding = true })
				more := yield(record, err)
				w.dog.locked(func() {
					c.yielding = false
					c.ticks = 0
				})
				if !more {
					break
				}
			}
		})
	}
}

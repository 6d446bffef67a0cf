package rtt

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

const maxRoundTrip = 10_000 // ms

// A numberParser reads milliseconds with a decimal point or comma, but not both in
// one file, where one of them would separate thousands.
type numberParser struct {
	pattern, loose *regexp.Regexp
	mark           string
}

func newNumberParser() *numberParser {
	return &numberParser{
		pattern: regexp.MustCompile(`^\+?(\d*([.,]?)\d*(?:[eE][-+]?\d+)?)\s*(?:ms)?$`),
		loose:   regexp.MustCompile(`(?i)^[-+~<>]?(?:\d+(?:[., ]\d{3})*[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?\s*(?:[mµu]?s)?$`),
	}
}

// resemblesTime is also true of a time that parse would refuse.
func (p *numberParser) resemblesTime(field string) bool { return p.loose.MatchString(field) }

func (p *numberParser) parse(field string) (float64, error) {
	var number, mark string
	if match := p.pattern.FindStringSubmatch(field); match != nil {
		number = match[1]
		mark = match[2]
	}
	value, err := strconv.ParseFloat(strings.Replace(number, ",", ".", 1), 64)
	switch {
	case err != nil || value > maxRoundTrip:
		return 0, fmt.Errorf("%q is not a number of milliseconds from 0 to %d, without thousands separators", field, maxRoundTrip)
	case mark != "" && p.mark != "" && mark != p.mark:
		return 0, fmt.Errorf("%q has %q where earlier numbers have %q: use one decimal mark and no thousands separators",
			field, mark, p.mark)
	case mark != "":
		p.mark = mark
	}
	return value, nil
}

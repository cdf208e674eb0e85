"""Seeded scripts, and what they pay when Python itself runs their text."""

import math
import random
from contextlib import suppress


class _Ended(Exception):
    pass


def _end():
    raise _Ended


def paid_by_python(script, times, prices):
    """Returns what each date pays on one path. Every event's `on` must be a list of some of the times."""
    state, paid = dict(script.get("state", {})), [0.0] * len(times)
    functions = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "end": _end}
    functions |= dict.fromkeys(("holder_may_end", "issuer_may_end"), lambda amount: None)
    with suppress(_Ended):
        for date, (time, price) in enumerate(zip(times, prices, strict=True)):
            for event in (event for event in script["events"] if time in event["on"]):
                given = {"price": price, "amount": script["amount"], "years": time, "n": event["on"].index(time)}
                names = functions | script.get("terms", {}) | state | given | {"count": len(event["on"])}
                names["pay"] = lambda amount, date=date: paid.__setitem__(date, paid[date] + amount)
                exec(event["do"], names)
                state = {name: names[name] for name in state}
    return paid


class Writer(random.Random):
    """Writes term sheets on a spot of 100. A `discrete` one has a state of flags and counters, and linear payments."""

    def __init__(self, seed, discrete=False, choices=False):
        super().__init__(f"script {seed}")
        self._discrete, self._choices = discrete, choices

    def _level(self):
        return self.choice([f"{self.uniform(80, 120):.3f}", "levels[n]", "0.9137 * initial", "1.0713 * initial"])

    def condition(self, depth=0):
        compare = self.choice(["<", "<=", ">", ">="])
        forms = [
            *[f"price {compare} {self._level()}"] * 3,
            f"{self._level()} {compare} price",
            f"price / initial - 1 {compare} {self.uniform(-0.15, 0.15):.3f}",
            f"{self.uniform(80, 98):.2f} < price <= {self.uniform(102, 125):.2f}",
            *("hit", "not hit", "hit == 1", "hit != 0", "days", "n >= 1", "n == count - 1"),
            f"days {self.choice([compare, '==', '!='])} {self.randint(1, 2)}",
            f"owed {compare} 3",
            f"max(price - {self._level()}, 0) > 0",
        ]
        if not self._discrete:
            forms += [f"total {compare} {self.uniform(2, 25):.2f}", f"price {compare} last", "price > 1.04 * peak"] * 2
            forms += ["price >= peak", f"log(price / last) ** 2 {compare} 0.004"]
        if depth < 2 and self.random() < 0.3:
            return (
                f"({self.condition(depth + 1)}) {self.choice(['and', 'or', 'and not'])} ({self.condition(depth + 1)})"
            )
        return self.choice(forms)

    def amount(self, depth=0):
        forms = [f"{self.uniform(-3, 9):.2f}", "days", "owed", "3 * hit", "years * amount / 10", "2 ** days"]
        forms += [f"max({self._level()} - price, 0)", "abs(price - initial) / 2", "min(price, 110, levels[n]) / 10"]
        if not self._discrete:
            forms += ["total", "sqrt(total + 1)", "peak - price", "20 * log(price / last)", "(price / 50) ** 1.5"]
            forms += [
                "exp(-price / peak) * 9",
                "(sqrt(price - 97) if price > 97 else 0)",
                "(total / days if days else 0)",
            ]
        if depth < 2 and self.random() < 0.4:
            one, other = self.amount(depth + 1), self.amount(depth + 1)
            joined = [f"({one} + {other})", f"({one} - {other} / 2)", f"({one} if {self.condition(1)} else {other})"]
            return self.choice(
                [*joined, f"min({one}, {other})", f"({self.condition(1)}) * ({one})", f"(days or {one})"]
            )
        return self.choice(forms)

    def block(self, depth=0):
        lines = []
        for _ in range(self.randint(1, 3 - bool(depth))):
            if depth < 2 and self.random() < 0.6:
                for word in ["if", *self.choice([[], [], ["else"], ["elif"], ["elif", "else"]])]:
                    lines += ["else:" if word == "else" else f"{word} {self.condition()}:"]
                    ends = ["end()"] * (word == "if" and self.random() < 0.25)
                    lines += [f"    {line}" for line in [*self.block(depth + 1), *ends]]
                continue
            forms = [
                *[f"pay({self.amount()})"] * 4,
                "hit = 1",
                "hit = not hit",
                f"hit = 1 if {self.condition(1)} else hit",
            ]
            forms += ["days += 1", "days += 1", "days = 0", "owed += 1.7", "owed = 0"]
            if not self._discrete:
                forms += ["total += max(price - 100, 0)", "total *= 0.5", "last = price", "peak = max(peak, price)"]
            if self._choices:
                forms += [f"holder_may_end({self.amount()})", f"issuer_may_end(8 + {self.amount()})"] * 2
            lines.append(self.choice(forms))
        return lines

    def script(self):
        times = [(date + 1) / 8 for date in range(self.choice([3, 6, 8]))]
        ons = [times, *(sorted(self.sample(times, self.randint(1, 3))) for _ in range(self.randint(0, 2)))]
        events = [{"on": on, "do": "\n".join(self.block())} for on in ons]
        events += [{"on": times[-1:], "do": f"pay({self.amount()} + {self.amount()} + levels[0] / 100)"}]
        return times, {
            "type": "script",
            "maturity": times[-1],
            "amount": 20.0,
            "terms": {"initial": 100.0, "levels": [round(self.uniform(85, 115), 3) for _ in times]},
            "state": {"hit": 0, "days": 0, "owed": 0, "total": 0, "last": 99.0, "peak": 101.0},
            "events": events,
        }

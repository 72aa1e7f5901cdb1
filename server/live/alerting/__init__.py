"""From readings and events to alerts, and their delivery.

`alerts` is the coordinator's extension. It gives each rule a watcher, which tells the `book` what it finds
wrong. The book joins the findings on one host into one alert, stores it, and puts each change into the
outbox, from which `delivery` posts it. All of that is committed with the frames that caused it, so a restart
neither loses an alert nor raises it twice.
"""

